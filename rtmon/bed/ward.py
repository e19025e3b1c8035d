"""Runs any number of sources. They share one event loop, and their beds take turns on a pool of workers."""

import asyncio
import os
import threading
import time
from collections import deque
from collections.abc import Callable, Coroutine, Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial

from rtmon.bed.bed import Bed
from rtmon.bed.fanout import reported
from rtmon.bed.inbox import Inbox
from rtmon.bed.plan import Plan
from rtmon.errors import RtmonError
from rtmon.leads import distinct
from rtmon.settings import Settings
from rtmon.sink import Sink
from rtmon.stream.source import Chunk, Source

TICK_S = 0.05
IDLE_TURN_S = 0.2  # a bed with no samples has a turn this often, for its alarms

SinkMaker = Callable[[str, Source], Iterable[Sink]]


@dataclass(eq=False)
class _Entry:
    """A source, and the beds that it fills."""

    source: Source
    plan: Plan
    settings: Settings
    name: str
    lanes: list["_Lane"] = field(default_factory=list)
    reader: asyncio.Task[None] | None = None
    error: RtmonError | None = None


class Ward:
    """`make_sinks` is given each new bed's name and source. All but `run` is for any thread."""

    def __init__(self, sources: Sequence[Source], plan: Plan, make_sinks: SinkMaker) -> None:
        self.beds: tuple[Bed, ...] = ()
        self.stays_open = False  # whether `run` goes on with no source left, for those that may be added
        self.names: set[str] = set()  # of the beds, each from before its sinks are made
        self.on_bed: Callable[[Bed], None] = lambda bed: None  # before its first turn
        self.expected_of: Callable[[Source], Iterable[str]] = lambda source: ()  # a wildcard's beds, before they send
        self._plan, self._make_sinks = plan, make_sinks
        self._entries: dict[Source, _Entry] = {}
        self._changes: deque[Callable[[], None]] = deque()  # which wait for the loop
        self._tasks: set[asyncio.Task[None]] = set()
        # More workers than cores, so that a bed with a long turn leaves the others theirs.
        self._workers = ThreadPoolExecutor((os.cpu_count() or 1) + 2, "rtmon-bed")
        for source in sources:
            self.add(source)

    @property
    def sources(self) -> tuple[Source, ...]:
        return tuple(self._entries)

    @property
    def errors(self) -> list[RtmonError]:
        """What went wrong. Each was logged when it did."""
        failed = [entry.error for entry in tuple(self._entries.values()) if entry.error]
        return [*failed, *(error for bed in self.beds for error in bed.errors)]

    def failure_of(self, source: Source) -> RtmonError | None:
        """Why a source, or the analysis of it, has ended early."""
        failed = (bed.error for bed in self.beds if bed.source is source and bed.has_failed)
        entry = self._entries.get(source)
        return (entry.error if entry else None) or next(failed, None)

    def add(self, source: Source, plan: Plan | None = None, name: str | None = None) -> None:
        """With its own settings and marks, or the ward's. The beds of a wildcard keep their topics' names."""
        plan = plan or self._plan
        entry = self._entries[source] = _Entry(source, plan, plan.settings(source), name or source.bed)
        self._changes.append(partial(self._open, entry))

    def remove(self, source: Source) -> Future[None]:
        """The future is done once its beds have closed, with their summaries, and their names are free."""
        entry, gone = self._entries[source], Future[None]()
        self._changes.append(lambda: self._spawn(self._close(entry)).add_done_callback(lambda _: gone.set_result(None)))
        return gone

    def retune(self, source: Source, plan: Plan) -> None:
        """Gives its beds other settings of the alarms, with no break in monitoring."""
        entry = self._entries[source]
        entry.plan, entry.settings = plan, plan.settings(source)
        self._changes.append(partial(self._retune, entry))

    def run(self, stop: threading.Event) -> None:
        """Until the sources end or `stop` is set. Every bed is then closed, with its summary."""
        with self._workers, asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:  # as aiomqtt needs
            runner.run(self._run(stop))

    async def _run(self, stop: threading.Event) -> None:
        while self._apply_changes() and not stop.is_set():
            await asyncio.wait(self._tasks or [self._spawn(asyncio.sleep(TICK_S))], timeout=TICK_S)
            now = time.monotonic()
            for entry in tuple(self._entries.values()):
                for lane in entry.lanes:
                    lane.tick(now)
        for entry in tuple(self._entries.values()):
            if entry.reader:
                entry.reader.cancel()
        while self._tasks:
            await asyncio.wait(self._tasks)

    def _apply_changes(self) -> bool:
        """Whether there is still something to run for."""
        while self._changes:
            self._changes.popleft()()
        return bool(self.stays_open or self._changes or self._tasks)

    def _spawn(self, work: Coroutine[None, None, None]) -> asyncio.Task[None]:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task

    def _open(self, entry: _Entry) -> None:
        entry.reader = self._spawn(self._read(entry))

    def _retune(self, entry: _Entry) -> None:
        for lane in entry.lanes:
            lane.bed.retune(entry.settings)

    async def _close(self, entry: _Entry) -> None:
        assert entry.reader
        entry.reader.cancel()
        await asyncio.wait([entry.reader])
        await asyncio.gather(*(lane.task for lane in entry.lanes))
        self._drop([lane.bed for lane in entry.lanes])
        self._entries.pop(entry.source, None)

    async def _read(self, entry: _Entry) -> None:
        """A source has a bed from the start, for `no_data`. If its chunks name others, these take its place."""
        source, lanes = entry.source, dict[str, _Lane]()
        try:
            stand_in: _Lane | None = lanes.setdefault(source.bed, self._admit(entry.name, entry))
            for name in self.expected_of(source) if source.has_many_beds else ():
                if name not in self.names:
                    lanes[name] = self._admit(name, entry)
            async with source:
                async for chunk in source:
                    if stand_in and chunk.bed != source.bed:
                        self._retire(lanes.pop(source.bed))
                    stand_in = None
                    if chunk.bed not in lanes:
                        lanes[chunk.bed] = self._admit(chunk.bed, entry)
                    await lanes[chunk.bed].put(chunk)
                    if lanes[chunk.bed].bed.has_failed:
                        return
                    if chunk.last:
                        lanes.pop(chunk.bed).end()
        except Exception as error:
            entry.error = reported(error, f"the source {source.name}")
        finally:
            for lane in lanes.values():
                lane.end()

    def _admit(self, name: str, entry: _Entry) -> "_Lane":
        name = distinct([*(bed.name for bed in self.beds), name])[-1]
        self.names.add(name)
        sinks = self._make_sinks(name, entry.source)
        bed = Bed(name, entry.source, entry.plan, entry.settings, sinks, time.monotonic())
        self.on_bed(bed)
        self.beds += (bed,)
        lane = _Lane(bed, self._workers)
        lane.task = self._spawn(lane.run())
        entry.lanes.append(lane)
        return lane

    def _retire(self, lane: "_Lane") -> None:
        lane.task.add_done_callback(lambda _: self._drop([lane.bed]))
        self.beds = tuple(bed for bed in self.beds if bed is not lane.bed)
        lane.end(clear=True)

    def _drop(self, closed: list[Bed]) -> None:
        self.beds = tuple(bed for bed in self.beds if bed not in closed)
        self.names -= {bed.name for bed in closed} - {bed.name for bed in self.beds}


class _Lane:
    """Gives one bed its turns, one at a time, each with all that came during the last."""

    task: asyncio.Task[None]

    def __init__(self, bed: Bed, workers: ThreadPoolExecutor) -> None:
        self.bed, self._workers = bed, workers
        self._inbox = Inbox(live=bed.source.origin == "live")
        self._work, self._room = asyncio.Event(), asyncio.Event()
        self._last_turn = 0.0
        self._ended = self._clear = False

    async def put(self, chunk: Chunk) -> None:
        self._inbox.put(chunk, time.monotonic())
        self._work.set()
        if self._inbox.has_enough:
            self._room.clear()
            await self._room.wait()

    def tick(self, now: float) -> None:
        if self.bed.requests or now - self._last_turn >= IDLE_TURN_S:
            self._work.set()

    def end(self, *, clear: bool = False) -> None:
        self._ended, self._clear = True, clear
        self._work.set()

    async def run(self) -> None:
        in_worker = partial(asyncio.get_running_loop().run_in_executor, self._workers)
        last = False
        while not last:
            await self._work.wait()
            self._work.clear()
            last, self._last_turn = self._ended, time.monotonic()
            chunks, dropped = self._inbox.take()
            self._room.set()
            await in_worker(self.bed.step, chunks, dropped, self._last_turn)
        await in_worker(partial(self.bed.close, clear=self._clear))
