"""One patient's place: a monitor for each run of a source, and the alarms that need a wall clock."""

import dataclasses
import logging
import math
from collections import Counter, deque
from collections.abc import Callable, Iterable, Sequence

from rtmon.actions import Action
from rtmon.alarms.machine import AlarmMachine, Condition
from rtmon.bed.fanout import Fanout, reported
from rtmon.bed.plan import Plan
from rtmon.bed.run import Run
from rtmon.bed.standby import Standby
from rtmon.errors import RtmonError
from rtmon.events.bed import BedChange, BedState
from rtmon.events.run import FORMAT_VERSION, Start
from rtmon.settings import Settings
from rtmon.sink import Sink
from rtmon.snapshots import Status
from rtmon.stream.source import Chunk, Source
from rtmon.version import __version__

log = logging.getLogger(__name__)

NO_DATA_S = 2.5
OVERLOAD_HOLD_S = 5.0  # without a drop, before `overload` clears
WRONG_RATE, RIGHT_RATE = 0.05, 0.04  # the share by which the measured rate is off, to raise and to clear
MOST_STARTS, STARTS_WITHIN_S = 8, 10.0  # a run that keeps failing or starting afresh is refused for a while
MOST_REQUESTS = 1000
AUDIO_PAUSE_S = 120.0


class Bed:
    """`step` and `close` are for one thread at a time, which gives the monotonic clock. The rest is for any."""

    def __init__(
        self, name: str, source: Source, plan: Plan, settings: Settings, sinks: Iterable[Sink], now: float
    ) -> None:
        self.name, self.source = name, source
        self.status = Status(0.0, None, 0, {}, None, ())
        self.dropped: Counter[str] = Counter()  # rows, by cause
        self.error: RtmonError | None = None  # why the analysis last failed
        self.requests: deque[Action | Callable[[], object]] = deque(maxlen=MOST_REQUESTS)
        self._plan, self._settings, self._sink = plan, settings, Fanout(sinks)
        self._live = source.origin == "live"
        self._run: Run | None = None
        self._runs = 0
        self._last_fault = ""
        self._starts: deque[float] = deque([-math.inf] * MOST_STARTS, maxlen=MOST_STARTS)
        self._idle_alarms = AlarmMachine()  # for when there is no monitor
        self._raised: set[str] = set()
        self._heard, self._overloaded = now, -math.inf
        self._now = now
        self._standby: Standby | None = None
        self._pause_ends: float | None = None

    @property
    def errors(self) -> list[RtmonError]:
        return ([self.error] if self.error else []) + self._sink.errors

    @property
    def has_failed(self) -> bool:
        """Whether it can take no more. A live bed never gives up."""
        return self.error is not None and not self._live

    def request(self, action: Action) -> None:
        self.requests.append(action)

    def acknowledge(self, name: str | None = None) -> None:
        self.request(Action("acknowledge", name))

    def pause_audio(self) -> None:
        """For a set time, or until a new high alarm. It hides nothing."""
        self.requests.append(self._pause)

    def resume_audio(self) -> None:
        self.requests.append(self._resume)

    def standby(self) -> None:
        """Ends the run and raises no alarm, until beats return or `end_standby`."""
        self.requests.append(self._stand_by)

    def end_standby(self) -> None:
        self.requests.append(lambda: self._wake("it was asked for"))

    def admit(self) -> None:
        """A new patient: the next chunk begins a new run, and nothing that was learnt or raised is kept."""
        self.requests.append(self._admit)

    def step(self, chunks: Sequence[Chunk], dropped_rows: int, now: float) -> None:
        """One turn of work, on what came since the last and what the inbox had to drop."""
        self._now = now
        if dropped_rows:
            self.dropped["overload"] += dropped_rows
            self._overloaded = now
        try:
            while self.requests:
                request = self.requests.popleft()
                self._act(request) if isinstance(request, Action) else request()
            for chunk in chunks:
                self._take(chunk, now)
            self._judge(now, chunks)
            self._show()
        except Exception as error:
            self._fail(error)

    def close(self, *, clear: bool = False) -> None:
        """Ends the run with its summary. `clear` is for a bed that only stood in for those to come."""
        try:
            if clear:
                self._clear_all()
            if self._run:
                self._warn_of_unreached_marks(self._run)
                self._run.finish()
            self._show()
        except Exception as error:
            self._fail(error)
        self._sink.close()

    def _pause(self) -> None:
        self._pause_ends = self._now + AUDIO_PAUSE_S

    def _resume(self) -> None:
        self._pause_ends = None

    def _stand_by(self) -> None:
        self._clear_all()
        self._end_run()
        self._standby = Standby(self._settings, self._now)
        self._announce("standby")

    def _wake(self, reason: str) -> None:
        if self._standby:
            self._standby, self._heard = None, self._now
            self._announce("resumed", reason)

    def _admit(self) -> None:
        self._resume()
        self._clear_all()
        self._end_run()
        self._standby, self._heard = None, self._now
        self._announce("admitted")

    def _announce(self, state: BedState, reason: str | None = None) -> None:
        self._sink.on_events([BedChange(0.0, 0.0, state, reason)])

    def _take(self, chunk: Chunk, now: float) -> None:
        if self._standby:
            if reason := self._standby.why_over(chunk, now):
                self._wake(reason)
            return
        if self._run is None or self._run.stream != chunk.stream:
            if self.has_failed or now - self._starts[0] < STARTS_WITHIN_S:
                self.dropped["not analysed"] += len(chunk.samples)
                return
            self._starts.append(now)
            self._begin(chunk)
        assert self._run
        self._heard = now
        self._report("no_data", None)
        self._run.take(chunk)
        if chunk.measured_fs:
            off = abs(chunk.measured_fs / chunk.fs - 1) > (RIGHT_RATE if "wrong_rate" in self._raised else WRONG_RATE)
            reason = f"samples come at {chunk.measured_fs:.4g} Hz, not {chunk.fs:g} Hz: give the true rate with --fs"
            self._report("wrong_rate", reason if off else None)

    def _begin(self, chunk: Chunk) -> None:
        """The bed's own alarms end with the old run, and are raised again in the new one if they still hold."""
        self._end_run()
        origin = chunk.index if self._live or self._runs else 0
        planned = [] if self._runs else self._plan.actions(self.source, chunk.fs)
        run = Run(chunk, origin, self._settings, planned, self._sink)
        self._clear_all()
        monitor, source = run.monitor, self.source
        described = (monitor.fs, monitor.leads, monitor.settings.to_dict(), monitor.analyses, source.name)
        offset = source.offset + (0 if self._live else origin / chunk.fs)
        start = Start(0.0, 0.0, FORMAT_VERSION, __version__, *described, self._runs, offset)
        self._run, self._runs = run, self._runs + 1
        if self._sink.wants_cleaned:
            monitor._tap(self._sink.on_cleaned)
        self._sink.on_start(start)
        self._sink.on_events([start])

    def _end_run(self) -> None:
        if self._run:
            self._clear_all()
            self._run.finish()
            self._run = None

    def _fail(self, error: Exception) -> None:
        """Gives up the run, as its state may be broken. The next chunk of a live source begins a new one."""
        if isinstance(error, RtmonError):
            error = type(error)(f"{self.name}: {error}")
        if repr(error) != self._last_fault:
            self.error, self._last_fault = reported(error, f"the analysis of {self.name}"), repr(error)
        if self._run:
            self._run, self._raised = None, set()

    def _judge(self, now: float, chunks: Sequence[Chunk]) -> None:
        if self._pause_ends is not None and now >= self._pause_ends:
            self._resume()
        if self._standby:
            return
        if self._live and now - self._heard >= NO_DATA_S:
            silent = f"no samples from {self.source.name} for {NO_DATA_S:g} s"
            self._report("no_data", "the samples that come cannot be analysed" if chunks else silent)
        overloaded = now - self._overloaded < OVERLOAD_HOLD_S
        self._report("overload", "the analysis cannot keep up, and leaves gaps" if overloaded else None)
        self._report("recording_failed", self._sink.first_failure())

    def _report(self, name: str, reason: str | None) -> None:
        if (name in self._raised) != (reason is not None):
            self._raised ^= {name}
            self._act(Action("report", name, reason))

    def _clear_all(self) -> None:
        for name in sorted(self._raised):
            self._report(name, None)

    def _act(self, action: Action) -> None:
        if self._run:
            self._run.act(action)
        elif action.kind == "report":
            condition = None if action.reason is None else Condition(action.reason)
            self._sink.on_events(self._idle_alarms.set(action.name or "", condition, 0.0))
        elif action.kind == "acknowledge":
            self._sink.on_events(self._idle_alarms.acknowledge(action.name, 0.0))

    def _show(self) -> None:
        if self._run:
            status = self._run.monitor._status()
        else:
            status = Status(0.0, None, 0, {}, None, self._idle_alarms.shown(), standby=self._standby is not None)
        if self._pause_ends is not None:
            status = dataclasses.replace(status, pause_left_s=self._pause_ends - self._now)
        self.status = status
        self._sink.on_status(status)

    def _warn_of_unreached_marks(self, run: Run) -> None:
        given = {name for _, name in self._plan.marks}
        if names := [action.name or "" for action in run.planned if action.kind == "mark" and action.name in given]:
            log.warning("%s ended before these marks: %s", self.name, ", ".join(names))
