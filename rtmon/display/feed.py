"""What a bed hands to the window. There is no Qt here, and no lock: the analysis never waits for drawing."""

import time
from collections import Counter, deque
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from rtmon.arrays import Floats, Singles
from rtmon.events import Event
from rtmon.ring import Ring
from rtmon.settings import Settings
from rtmon.snapshots import ShownAlarm, Status
from rtmon.stream.source import Origin

BACKLOG_S = 24.0  # what a stalled window can still draw when it wakes
MOST_BACKLOG_SAMPLES = 1 << 22  # rows times leads
MOST_EVENTS = 4096
DRAWN_EVENTS = frozenset({"qrs", "beat", "spike", "mark"})
STALE_S = 3.0  # of the wall clock with no new signal


class Run:
    """One unbroken stream, written by one thread and read by another. The oldest that is not read in time is lost."""

    def __init__(self, fs: float, leads: Sequence[str], settings: Settings) -> None:
        self.fs, self.leads, self.settings = fs, tuple(leads), settings
        self.status: Status | None = None
        self.end = 0  # rows before this one are written; the ring's own `end` moves before its rows do
        self.dropped: Counter[str] = Counter()  # from the picture only: the analysis had them
        self._ring = Ring(min(round(BACKLOG_S * fs), MOST_BACKLOG_SAMPLES // len(leads)), len(leads), np.float32)
        self._events: deque[Event] = deque(maxlen=MOST_EVENTS)
        self._advanced = time.monotonic()

    @property
    def start(self) -> int:
        """The oldest row still held."""
        return self._ring.start

    @property
    def stale(self) -> bool:
        return time.monotonic() - self._advanced > STALE_S

    def write(self, first: int, rows: Floats) -> None:
        if first > self.end:
            self._ring.skip(first - self.end)
        self._ring.write(rows[max(0, self.end - first) :])
        self.end, self._advanced = self._ring.end, time.monotonic()

    def read(self, start: int, stop: int) -> Singles:
        """A copy of rows before `end`, with NaN for any that were overwritten meanwhile."""
        return self._ring.read(start, stop)

    def put_events(self, events: Iterable[Event]) -> None:
        for event in events:
            if event.type in DRAWN_EVENTS:
                self.dropped["events"] += len(self._events) == MOST_EVENTS
                self._events.append(event)

    def take_events(self) -> list[Event]:
        return [self._events.popleft() for _ in range(len(self._events))]


class Feed:
    """One bed's way to the window.

    The analysis thread calls `start` for each new `Monitor`, taps that monitor with `rows`, and calls `update` after
    each `Monitor.feed` and each change of the alarms. The window calls `acknowledge()` and `mark(name)` on its own
    thread, so they must not block.
    """

    def __init__(
        self, name: str, origin: Origin, *, acknowledge: Callable[[], object], mark: Callable[[str], object]
    ) -> None:
        self.name, self.origin = name, origin
        self.acknowledge, self.mark = acknowledge, mark
        self.run: Run | None = None
        self.notice: str | None = None
        self.alarms: tuple[ShownAlarm, ...] = ()  # a bed can have `no_data` before it has a run

    def start(self, fs: float, leads: Sequence[str], settings: Settings) -> None:
        """Begins a run, whose rows count from 0, and takes any notice away."""
        self.run, self.notice = Run(fs, leads, settings), None

    def rows(self, first: int, rows: Floats) -> None:
        """Takes full-rate rows from row number `first` on. A jump in the number is a gap."""
        if self.run:
            self.run.write(first, rows)

    def update(self, events: Iterable[Event], status: Status) -> None:
        self.alarms = status.alarms
        if self.run:
            self.run.put_events(events)
            self.run.status = status

    def notify(self, notice: str | None) -> None:
        """Shows a line over the strips, such as why the source failed, or that it ended. None takes it away."""
        self.notice = notice
