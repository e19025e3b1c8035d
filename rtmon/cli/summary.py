"""What a bed saw, in a few lines."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from rtmon.alarms.catalogue import ALARMS
from rtmon.bed import Bed
from rtmon.cli.messages import printable
from rtmon.cli.results import described, heading
from rtmon.cli.status import COLOURS, clock
from rtmon.events import Event
from rtmon.events.monitor import Alarm, Beat, Gap, Mark, Rate, Summary
from rtmon.events.run import Start
from rtmon.sink import Sink

MOST_TIMES = 4  # listed for an alarm, or of marks
LABELS = {
    "N": "normal",
    "S": "supraventricular",
    "V": "ventricular",
    "F": "fusion",
    "P": "paced",
    "Q": "not classified",
}


class Digest(Sink):
    """Counts as the events pass, in constant memory. Counts add up over the runs; results are the last run's."""

    def __init__(self) -> None:
        self._start: Start | None = None
        self._results: Mapping[str, object] = {}
        self._counts: Counter[str] = Counter()  # by type
        self._labels: Counter[str] = Counter()
        self._alarms: Counter[str] = Counter()
        self._first_alarms: dict[str, list[Alarm]] = {}
        self._first_marks: list[Mark] = []
        self._seconds = self._gap_s = self._bpm_sum = 0.0
        self._rates, self._slowest, self._fastest = 0, math.inf, 0.0

    @property
    def has_signal(self) -> bool:
        return self._start is not None

    def on_events(self, events: Sequence[Event]) -> None:
        for event in events:
            match event:
                case Beat():
                    self._labels[event.label] += 1
                case Rate() if event.bpm is not None:
                    self._rates, self._bpm_sum = self._rates + 1, self._bpm_sum + event.bpm
                    self._slowest, self._fastest = min(self._slowest, event.bpm), max(self._fastest, event.bpm)
                case Alarm() if event.state == "raised":
                    self._alarms[event.name] += 1
                    if self._alarms[event.name] <= MOST_TIMES:
                        self._first_alarms.setdefault(event.name, []).append(event)
                case Gap() | Mark() | Start() | Summary():
                    self._note(event)

    def render(self, bed: Bed, *, stopped_early: bool = False) -> RenderableType:
        table = Table.grid(padding=(0, 2))
        table.add_column(style="bold", no_wrap=True)
        table.add_column(overflow="fold")
        for name, value in self._rows(bed):
            table.add_row(f"  {printable(name)}", Text(printable(value)) if isinstance(value, str) else value)
        title = Text.assemble((printable(bed.name), "bold"), f": {self._signal()}")
        return Group(Text(), title.append(", stopped early" if stopped_early else "", "yellow"), table)

    def _note(self, event: Gap | Mark | Start | Summary) -> None:
        self._counts[event.type] += 1
        if isinstance(event, Start):
            self._start = event
        elif isinstance(event, Mark) and len(self._first_marks) < MOST_TIMES:
            self._first_marks.append(event)
        elif isinstance(event, Summary) and self._start:
            self._seconds += event.duration
            self._gap_s += event.missing_samples / self._start.fs
            self._results = event.results

    def _signal(self) -> str:
        if (start := self._start) is None:
            return "no signal came"
        leads = ", ".join(start.leads) if len(start.leads) <= 3 else f"{len(start.leads)} leads"
        notes = [
            f" from {clock(start.offset)}" * bool(start.offset),
            f", in {self._counts['start']} runs" * (self._counts["start"] > 1),
            f", {start.settings['profile']} profile" * (start.settings["profile"] != "adult"),
            ", uncalibrated" * (not start.settings["signal"]["calibrated"]),
        ]
        return printable(f"{clock(self._seconds + 0.5)} of {leads} at {start.fs:g} Hz{''.join(notes)}")

    def _rows(self, bed: Bed) -> Iterator[tuple[str, RenderableType]]:
        if self._start:
            kinds = ", ".join(f"{self._labels[key]:,} {words}" for key, words in LABELS.items() if self._labels[key])
            yield "Beats", f"{self._labels.total():,}: {kinds}" if kinds else "none"
            span = f"from {self._slowest:.0f} to {self._fastest:.0f}"
            yield "Heart rate", f"{self._bpm_sum / self._rates:.0f} bpm, {span}" if self._rates else "not known"
        yield "Alarms", Group(*map(self._alarm, filter(self._alarms.get, ALARMS))) if self._alarms else "none"
        if self._gap_s:
            yield (
                "Missing",
                f"{self._gap_s:.3f}".rstrip("0").rstrip(".") + f" s, in {_count(self._counts['gap'], 'gap')}",
            )
        if dropped := bed.dropped + bed.source.dropped:
            yield "Dropped", ", ".join(f"{cause.replace('_', ' ')}: {count:,}" for cause, count in dropped.items())
        if self._first_marks:
            yield (
                "Marks",
                _listed([f"{mark.name} at {clock(mark.t)}" for mark in self._first_marks], self._counts["mark"]),
            )
        for key, value in self._results.items():
            if (shown := described(value)) is not None:
                yield heading(key), shown

    def _alarm(self, name: str) -> Text:
        first, count = self._first_alarms[name], self._alarms[name]
        times = _listed([clock(alarm.at) for alarm in first], count)
        return Text.assemble((ALARMS[name].words, COLOURS[first[0].priority]), f" at {times}")


def _listed(first: list[str], count: int) -> str:
    return ", ".join(first) + (f" and {count - len(first):,} more" if count > len(first) else "")


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
