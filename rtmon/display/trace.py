"""A run as it is drawn: filtered, cut down to its peaks, and with the events that lie on it. There is no Qt here."""

import math
from collections import deque

import numpy as np

from rtmon.arrays import Floats, Singles
from rtmon.display.feed import Run
from rtmon.events import Event
from rtmon.filters import TraceFilter
from rtmon.ring import Ring

BIN_S = 0.01  # about a pixel at 25 mm/s
HISTORY_S = 60.0
MOST_EVENTS = 600  # of each type
MOST_BLOCK_SAMPLES = 1 << 17
FINAL_WORD_S = 3.0  # an early call that no beat has confirmed by then was no beat
SAME_BEAT_S = 0.15


class Trace:
    """Each bin of rows leaves two points a lead: its lowest and its highest sample, in their order, at their times."""

    def __init__(self, run: Run) -> None:
        self.run = run
        self.filter = TraceFilter(run.fs, len(run.leads), run.settings)
        self._bin_rows = max(2, round(BIN_S * run.fs))
        self._bin_s = self._bin_rows / run.fs
        points = 2 * math.ceil(HISTORY_S / self._bin_s)
        self._values = Ring(points, len(run.leads), np.float32)
        self._places = Ring(points, len(run.leads), np.float32)  # each point's row within its bin
        self._row = 0
        self._events: dict[str, deque[Event]] = {}

    @property
    def now(self) -> float:
        """The time up to which the signal can be drawn."""
        return self._row / self.run.fs

    def advance(self) -> None:
        """Takes what the run has gained."""
        run, size = self.run, self._bin_rows
        if run.status:
            self.filter.follow_mains(run.status.mains_hz)
        if (lost := math.ceil((run.start - self._row) / size)) > 0:
            self._skip(lost)
        stop, block = run.end // size * size, MOST_BLOCK_SAMPLES // len(run.leads) // size * size
        while self._row < stop:
            self._take(self.filter.process(run.read(self._row, min(stop, self._row + block))))
        for event in run.take_events():
            self._events.setdefault(event.type, deque(maxlen=MOST_EVENTS)).append(event)

    def points(self, start: float, stop: float) -> tuple[Floats, Singles]:
        """Times and values as (points, leads), with NaN in a gap. The next stretch begins at this one's last point."""
        first, last = (2 * math.floor(t / self._bin_s + 1e-6) for t in (start, stop))
        first = max(first - 1, 0)
        bins = np.arange(first, last)[:, None] // 2
        return bins * self._bin_s + self._places.read(first, last) / self.run.fs, self._values.read(first, last)

    def events(self, start: float) -> list[Event]:
        """What to mark from a time on. An early `qrs` stands only until the final word on it."""
        beats = self._events.get("beat")
        settled = max(self.now - FINAL_WORD_S, beats[-1].t + SAME_BEAT_S if beats else start, start)
        now = self.now
        return [
            event
            for kind, events in self._events.items()
            for event in events
            if (settled if kind == "qrs" else start) <= event.t <= now
        ]

    def _take(self, rows: Singles) -> None:
        leads = rows.shape[1]
        bins = rows.reshape(-1, self._bin_rows, leads)
        missing = np.isnan(bins)
        lowest, highest = np.where(missing, np.inf, bins).argmin(1), np.where(missing, -np.inf, bins).argmax(1)
        places = np.stack([np.minimum(lowest, highest), np.maximum(lowest, highest)], axis=1)
        self._values.write(np.take_along_axis(bins, places, axis=1).reshape(-1, leads))
        self._places.write(places.reshape(-1, leads))
        self._row += len(rows)

    def _skip(self, bins: int) -> None:
        self.run.dropped["rows"] += bins * self._bin_rows
        self._row += bins * self._bin_rows
        self._values.skip(2 * bins)
        self._places.skip(2 * bins)
        self.filter.restart()
