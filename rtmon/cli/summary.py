"""What a bed saw, in a few lines."""

import math
import textwrap
from collections import Counter
from collections.abc import Mapping, Sequence

from rich.text import Text

from rtmon.bed import Bed
from rtmon.catalogue import ALARMS
from rtmon.cli.results import Rows, result_rows
from rtmon.cli.status import COLOURS
from rtmon.events import Event
from rtmon.events.monitor import Alarm, Beat, Gap, Mark, Rate, Summary
from rtmon.events.run import Start
from rtmon.sink import Sink
from rtmon.words import clock, printable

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

    def render(self, bed: Bed, width: int, *, stopped_early: bool = False) -> Text:
        rows = [(printable(heading), lines) for heading, lines in self._rows(bed)]
        margin = 4 + max(len(heading) for heading, _ in rows)
        text = Text.assemble("\n", (printable(bed.name), "bold"), f": {self._signal()}")
        text.append(", stopped early" if stopped_early else "", "yellow")
        for heading, lines in rows:
            wrapped = [part for line in lines for part in textwrap.wrap(printable(line), max(width - margin, 20))]
            for number, line in enumerate(wrapped):
                text.append("\n" + f"  {'' if number else heading}".ljust(margin), "bold").append(line)
        for name, first in self._first_alarms.items():
            text.highlight_words([f"{ALARMS[name].words} at"], COLOURS[first[0].priority])
        return text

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

    def _rows(self, bed: Bed) -> Rows:
        if self._start:
            kinds = ", ".join(f"{self._labels[key]:,} {words}" for key, words in LABELS.items() if self._labels[key])
            yield "Beats", [f"{self._labels.total():,}: {kinds}" if kinds else "none"]
            span = f"from {self._slowest:.0f} to {self._fastest:.0f}"
            yield "Heart rate", [f"{self._bpm_sum / self._rates:.0f} bpm, {span}" if self._rates else "not known"]
        yield "Alarms", [self._alarm(name) for name in self._first_alarms] or ["none"]
        if self._gap_s:
            gaps = self._counts["gap"]
            yield "Missing", [f"{round(self._gap_s, 3):,.10g} s, in {gaps:,} gap{'s' * (gaps != 1)}"]
        if dropped := bed.dropped + bed.source.dropped:
            yield "Dropped", [", ".join(f"{cause.replace('_', ' ')}: {count:,}" for cause, count in dropped.items())]
        if marks := [f"{mark.name} at {clock(mark.t)}" for mark in self._first_marks]:
            yield "Marks", [_listed(marks, self._counts["mark"])]
        yield from result_rows(self._results)

    def _alarm(self, name: str) -> str:
        times = [clock(alarm.at) for alarm in self._first_alarms[name]]
        return f"{ALARMS[name].words} at {_listed(times, self._alarms[name])}"


def _listed(first: list[str], count: int) -> str:
    return ", ".join(first) + (f" and {count - len(first):,} more" if count > len(first) else "")
