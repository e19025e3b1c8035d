"""Runs any number of sources. They share one event loop, and their beds take turns on a pool of workers."""

import asyncio
import os
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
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


class Ward:
    """`make_sinks` is given each new bed's name and source. `beds` may be read from any thread."""

    def __init__(self, sources: Sequence[Source], plan: Plan, make_sinks: SinkMaker) -> None:
        self.sources = sources
        self.beds: tuple[Bed, ...] = ()
        self._plan, self._make_sinks = plan, make_sinks
        self._settings = [plan.settings(source) for source in sources]
        self._source_errors: dict[Source, RtmonError] = {}
        self._lanes: set[_Lane] = set()
        # More workers than cores, so that a bed with a long turn leaves the others theirs.
        self._workers = ThreadPoolExecutor((os.cpu_count() or 1) + 2, "rtmon-bed")

    @property
    def errors(self) -> list[RtmonError]:
        """What went wrong. Each was logged when it did."""
        return [*self._source_errors.values(), *(error for bed in self.beds for error in bed.errors)]

    def failure_of(self, source: Source) -> RtmonError | None:
        """Why a source, or the analysis of it, has ended early."""
        failed = (bed.error for bed in self.beds if bed.source is source and bed.has_failed)
        return self._source_errors.get(source) or next(failed, None)

    def run(self, stop: threading.Event) -> None:
        """Until the sources end or `stop` is set. Every bed is then closed, with its summary."""
        with self._workers, asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:  # as aiomqtt needs
            runner.run(self._run(stop))

    async def _run(self, stop: threading.Event) -> None:
        readers = [asyncio.create_task(self._read(*each)) for each in zip(self.sources, self._settings, strict=True)]
        while not stop.is_set() and (await asyncio.wait(readers, timeout=TICK_S))[1]:
            now = time.monotonic()
            for lane in self._lanes:
                lane.tick(now)
        for reader in readers:
            reader.cancel()
        await asyncio.gather(*readers, return_exceptions=True)
        await asyncio.gather(*(lane.task for lane in self._lanes))

    async def _read(self, source: Source, settings: Settings) -> None:
        """A source has a bed from the start, for `no_data`. If its chunks name others, these take its place."""
        lanes: dict[str, _Lane] = {}
        stand_in: _Lane | None = None
        try:
            stand_in = lanes[source.bed] = self._admit(source.bed, source, settings)
            async with source:
                async for chunk in source:
                    if stand_in and chunk.bed != source.bed:
                        self._retire(lanes.pop(source.bed))
                    stand_in = None
                    if chunk.bed not in lanes:
                        lanes[chunk.bed] = self._admit(chunk.bed, source, settings)
                    await lanes[chunk.bed].put(chunk)
                    if lanes[chunk.bed].bed.has_failed:
                        return
                    if chunk.last:
                        lanes.pop(chunk.bed).end()
        except Exception as error:
            self._source_errors[source] = reported(error, f"the source {source.name}")
        finally:
            for lane in lanes.values():
                lane.end()

    def _admit(self, name: str, source: Source, settings: Settings) -> "_Lane":
        name = distinct([*(bed.name for bed in self.beds), name])[-1]
        bed = Bed(name, source, self._plan, settings, self._make_sinks(name, source), time.monotonic())
        self.beds += (bed,)
        lane = _Lane(bed, self._workers)
        self._lanes.add(lane)
        return lane

    def _retire(self, lane: "_Lane") -> None:
        self.beds = tuple(bed for bed in self.beds if bed is not lane.bed)
        lane.end(clear=True)


class _Lane:
    """Gives one bed its turns, one at a time, each with all that came during the last."""

    def __init__(self, bed: Bed, workers: ThreadPoolExecutor) -> None:
        self.bed, self._workers = bed, workers
        self._inbox = Inbox(live=bed.source.origin == "live")
        self._work, self._room = asyncio.Event(), asyncio.Event()
        self._last_turn = 0.0
        self._ended = self._clear = False
        self.task = asyncio.create_task(self._run())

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

    async def _run(self) -> None:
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
