"""What `analyze --out` can write. A format is a sink for one file's bed, made from a `Target`."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from rtmon.alerts.event_log import EventLog, EventSink
from rtmon.errors import RtmonError, UsageError, unknown
from rtmon.report.annotations import Annotations
from rtmon.report.beat_table import BeatTable
from rtmon.report.cleaned import CleanedRecord
from rtmon.report.cycles import Cycles
from rtmon.report.stretches import StretchTable
from rtmon.report.tree_file import TreeFile
from rtmon.sink import Sink
from rtmon.stream.source import Source

_NOT_IN_FILE_NAME = re.compile(r'[<>:"/\\|?*\x00-\x1f]+')


@dataclass(frozen=True)
class Target:
    folder: Path
    stem: str  # safe as a file's name, and no other bed's
    bed: str
    source: Source

    def path(self, ending: str) -> Path:
        return self.folder / f"{self.stem}{ending}"


class _JsonLines(EventSink):
    def __init__(self, target: Target) -> None:
        super().__init__(EventLog(str(target.path(".jsonl"))), target.bed, target.source)

    def close(self) -> None:
        self._log.close()
        if self._log.error:
            raise RtmonError(f"{self._log.name} is not complete: make room, and analyze the file again")


class Format(NamedTuple):
    sink: Callable[[Target], Sink]  # whose `close` may write at length, and raises `RtmonError` or `OSError`
    needs: str | None = None  # a setting that it turns on


CLUSTERING, _EACH_BEAT = "clustering.enabled", "waves.each_beat"
FORMATS = {
    "jsonl": Format(_JsonLines),
    "csv": Format(lambda target: BeatTable(target.path(".beats.csv")), _EACH_BEAT),
    "xml": Format(lambda target: Cycles(target.path(".xml")), _EACH_BEAT),
    "wfdb": Format(lambda target: Annotations(target.path(".rtm"))),
    "clusters": Format(lambda target: TreeFile(target.path(".clusters.json"), target.source.offset), CLUSTERING),
    "stretches": Format(lambda target: StretchTable(target.folder, target.stem)),
    "cleaned": Format(lambda target: CleanedRecord(target.folder, target.stem)),
}


class Outputs:
    """Checks `--out` and `--format`, and makes the sinks for each file."""

    def __init__(self, folder: Path | None, formats: str | None) -> None:
        if folder is None and formats is not None:
            raise UsageError("--format says what --out writes: give --out FOLDER too")
        self.folder = folder
        self._names = list(dict.fromkeys(name.strip().lower() for name in (formats or "jsonl").split(",")))
        self._stems: set[str] = set()
        for name in self._names:
            if name not in FORMATS:
                raise unknown("format", name, FORMATS)
        self.needs = [setting for name in self._names if (setting := FORMATS[name].needs)]

    def sinks(self, bed: str, source: Source) -> list[Sink]:
        if self.folder is None:
            return []
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
            raise RtmonError(f"cannot write into {self.folder}: {cause}; give --out a folder you can write") from None
        target = Target(self.folder, self._new_stem(bed), bed, source)
        names = dict.fromkeys([*self._names, "clusters"])  # which writes only where the beats were clustered
        return [FORMATS[name].sink(target) for name in names]

    def _new_stem(self, bed: str) -> str:
        stem = first = _NOT_IN_FILE_NAME.sub("_", bed).replace("#", "-")
        number = 1
        while stem.casefold() in self._stems:
            number += 1
            stem = f"{first}-{number}"
        self._stems.add(stem.casefold())
        return stem
