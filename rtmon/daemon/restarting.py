"""Opens a live source again when it fails."""

import asyncio
import dataclasses
import logging
import time
from collections.abc import AsyncGenerator, AsyncIterator, Callable

from rtmon.bed.fanout import reported
from rtmon.stream.source import Chunk, Source

log = logging.getLogger(__name__)

FIRST_WAIT_S, LONGEST_WAIT_S = 0.5, 30.0


class Restarting(Source):
    """Its beds stay meanwhile, raise `no_data`, and begin a new run when it is back."""

    def __init__(self, reopen: Callable[[], Source]) -> None:
        self._reopen, self._source = reopen, reopen()
        super().__init__(self._source.name, self._source.origin)
        self.bed, self.duration, self.dropped = self._source.bed, self._source.duration, self._source.dropped
        self.has_many_beds, self.restarts = self._source.has_many_beds, 0
        self._failure: str | None = None
        self._runs_before = self._runs = 0
        self._chunks = self._keep_reading()

    def is_behind(self) -> bool:
        return self._source.is_behind()

    def trouble(self) -> str | None:
        return self._failure or self._source.trouble()

    def __aiter__(self) -> AsyncIterator[Chunk]:
        return self._chunks

    async def __aexit__(self, *error: object) -> None:
        await self._chunks.aclose()

    async def _keep_reading(self) -> AsyncGenerator[Chunk]:
        wait_s = FIRST_WAIT_S
        while True:
            began = time.monotonic()
            try:
                async with self._next_source() as source:
                    async for chunk in source:
                        yield self._renumbered(chunk)
                return
            except Exception as error:
                self._failure = str(reported(error, f"the source {self.name}"))
            if (task := asyncio.current_task()) and task.cancelling():  # it failed as it was told to stop
                return
            wait_s = FIRST_WAIT_S if time.monotonic() - began > LONGEST_WAIT_S else wait_s
            log.warning("%s starts again in %g s", self.name, wait_s)
            await asyncio.sleep(wait_s)
            wait_s, self.restarts = min(2 * wait_s, LONGEST_WAIT_S), self.restarts + 1

    def _next_source(self) -> Source:
        if self.restarts:
            self._source, self._runs_before = self._reopen(), self._runs
            self._source.dropped.update(self.dropped)
            self.dropped = self._source.dropped
        return self._source

    def _renumbered(self, chunk: Chunk) -> Chunk:
        if self._runs_before:
            chunk = dataclasses.replace(chunk, run=chunk.run + self._runs_before)
        self._runs, self._failure = max(self._runs, chunk.run + 1), None
        return chunk
