"""`rtmon analyze`."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from rich.console import RenderableType
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from rtmon.bed import Ward
from rtmon.bed.fanout import reported
from rtmon.cli.compare import Comparison
from rtmon.cli.formats import CLUSTERING, Outputs
from rtmon.cli.messages import printable
from rtmon.cli.monitoring import Monitoring
from rtmon.cli.options import Shared
from rtmon.cli.status import clock
from rtmon.errors import RtmonError, UsageError
from rtmon.leads import distinct
from rtmon.stream.opening import is_live
from rtmon.stream.session import recordings_in
from rtmon.stream.source import Source

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Asked:
    """The options that only `analyze` has."""

    out: Path | None
    formats: str | None
    compare: str | None
    learning: float | None
    cluster: bool


def analyze(shared: Shared, texts: Sequence[str], asked: Asked) -> int:
    """One file after another. One that fails does so alone."""
    if any(map(is_live, texts)):
        raise UsageError("analyze reads files, and a live source has no end: use rtmon watch")
    files, outputs, comparison = list(_expanded(texts)), Outputs(asked.out, asked.formats), _comparison(asked)
    needs = [f"{setting}=true" for setting in outputs.needs + [CLUSTERING] * asked.cluster]
    monitoring = Monitoring(replace(shared, set=needs + (shared.set or [])))
    names: tuple[str, ...] = ()
    with monitoring:
        for number, text in enumerate(files, 1):
            try:
                source = _open(monitoring, text)
                if not names:
                    monitoring.warm_up([source])
                names = distinct([*names, source.bed])
                source.bed = names[-1]
                _analyze(monitoring, source, outputs, comparison, f"{number}/{len(files)}" if len(files) > 1 else "")
            except Exception as error:
                monitoring.errors.append(reported(error, f"the analysis of {text}"))
            if monitoring.stop.is_set():
                break
        if any(recorder.lost for recorder in monitoring.recorders):
            monitoring.errors.append(reported(RtmonError("the recording is not complete: make room for it"), ""))
        if comparison:
            _sum_up_scores(monitoring, comparison, asked.out)
        if asked.out and not monitoring.errors:
            log.info("The results are in %s.", asked.out)
    return monitoring.exit_status()


def _comparison(asked: Asked) -> Comparison | None:
    if asked.compare is None and asked.learning is not None:
        raise UsageError("--learning says when scoring begins: give --compare atr too")
    return None if asked.compare is None else Comparison(asked.compare, asked.learning)


def _sum_up_scores(monitoring: Monitoring, comparison: Comparison, out: Path | None) -> None:
    if totals := comparison.totals():
        monitoring.terminal.show(totals, wait=True)
    try:
        if out:
            comparison.save(out)
    except RtmonError as error:
        monitoring.errors.append(reported(error, ""))


def _expanded(texts: Sequence[str]) -> Iterator[str]:
    """A folder that `--record` wrote stands for all its recordings."""
    for text in texts:
        found = []
        with suppress(OSError, ValueError):
            found = recordings_in(Path(text)) if text else []
        yield from map(str, found) if found else [text]


def _open(monitoring: Monitoring, text: str) -> Source:
    source = monitoring.open(text)
    if source.origin == "simulated" and source.duration is None:
        raise UsageError(f"{source.name} has no end: give --duration in seconds")
    return source


def _analyze(
    monitoring: Monitoring, source: Source, outputs: Outputs, comparison: Comparison | None, place: str
) -> None:
    scorers = [comparison.scorer(source)] if comparison else []
    ward = monitoring.ward([source], lambda bed, source: [*outputs.sinks(bed, source), *scorers])
    with monitoring.terminal.moving(lambda: _progress(ward, source, place)):
        monitoring.run(ward)
    monitoring.sum_up(ward, stopped_early=monitoring.stop.is_set())
    if comparison and (scores := comparison.take(source.bed, scorers[0])):
        monitoring.terminal.show(scores, wait=True)


def _progress(ward: Ward, source: Source, place: str) -> RenderableType:
    now, beats = (ward.beds[0].status.now, ward.beds[0].status.beats) if ward.beds else (0.0, 0)
    done = f"{now / source.duration:4.0%}  {clock(now)} of {clock(source.duration)}" if source.duration else clock(now)
    name = Text(f"{place} {printable(source.bed)}".strip(), "bold", no_wrap=True, overflow="ellipsis")
    row = Table.grid(padding=(0, 2))
    row.add_row(name, ProgressBar(source.duration, now, width=24), Text(f"{done}  {beats:,} beats", no_wrap=True))
    return row
