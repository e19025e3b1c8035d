"""Plays a recording as if it were live."""

import asyncio
import math
import time
from collections.abc import AsyncGenerator, AsyncIterator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import aclosing, suppress

import numpy as np

from rtmon.arrays import Floats
from rtmon.errors import UsageError
from rtmon.stream.recording import Recording
from rtmon.stream.source import Chunk, Origin, Source, SourceOptions

CHUNK_S = 0.02  # of the wall clock
MOST_CHUNK_SAMPLES = 1 << 20  # rows times leads

_Block = tuple[int, Floats]


class Replay(Source):
    """A chunk comes when its last sample is due. That is reckoned from the start, so lateness never adds up."""

    def __init__(self, recording: Recording, options: SourceOptions, origin: Origin = "replay") -> None:
        super().__init__(recording.name, origin)
        _check(recording, options)
        self.recording, self.speed = recording, options.speed
        self.first_row = round(options.start * recording.fs)
        self.offset = self.first_row / recording.fs
        self.settings = {"profile": recording.profile}
        self._end = math.inf if options.duration is None else self.first_row + round(options.duration * recording.fs)
        if (end := min(self._end, math.inf if recording.length is None else recording.length)) < math.inf:
            self.duration = (end - self.first_row) / recording.fs
        self._playing: AsyncGenerator[Chunk] | None = None

    def __aiter__(self) -> AsyncIterator[Chunk]:
        self._playing = self._playing or self._play()
        return self._playing

    async def __aexit__(self, *error: object) -> None:
        if self._playing:
            with suppress(RuntimeError):  # another task is inside it, and closes it when that task ends
                await self._playing.aclose()

    async def _play(self) -> AsyncGenerator[Chunk]:
        recording, began = self.recording, None
        async with aclosing(_read_ahead(self._blocks())) as blocks:
            async for block in blocks:
                began = began or time.monotonic()
                for index, rows in self._cut(*block):
                    await asyncio.sleep(began + (index + len(rows)) / recording.fs / self.speed - time.monotonic())
                    yield Chunk(rows, index, recording.fs, recording.leads, self.bed, calibrated=recording.calibrated)

    def _cut(self, index: int, rows: Floats) -> Iterator[_Block]:
        size = self._chunk_rows()
        return ((index + start, rows[start : start + size]) for start in range(0, len(rows), size))

    def _chunk_rows(self) -> int:
        most = MOST_CHUNK_SAMPLES // len(self.recording.leads)
        return max(1, round(min(CHUNK_S * self.speed * self.recording.fs, most)))

    def _blocks(self) -> Iterator[_Block]:
        """The wanted part of the recording, with rows numbered from its start."""
        reached = self.first_row
        for row, rows in self.recording.blocks(self.first_row):
            if row > reached:
                yield from self._gap(reached, int(min(row, self._end)))
            if row < self._end and len(rows):
                yield row - self.first_row, rows[: int(min(len(rows), self._end - row))]
            reached = row + len(rows)
            if reached >= self._end:
                return
        if reached == self.first_row:
            cure = "give an earlier --start" if self.first_row else "check the file"
            raise UsageError(f"{self.name} has no samples from {self.first_row / self.recording.fs:g} s on: {cure}")

    def _gap(self, start: int, end: int) -> Iterator[_Block]:
        """A paced gap passes as missing rows, so that time goes on. At full speed its last row stands for it."""
        size = max(self._chunk_rows(), round(self.recording.fs))
        for row in range(start, end, size) if self.speed < math.inf else (end - 1,):
            yield row - self.first_row, np.full((min(size, end - row), len(self.recording.leads)), np.nan)


async def _read_ahead(blocks: Iterator[_Block]) -> AsyncGenerator[_Block]:
    """Reads on a thread of its own, one block ahead."""
    reader = ThreadPoolExecutor(1, "rtmon-read")
    try:
        coming = reader.submit(next, blocks, None)
        while (block := await asyncio.wrap_future(coming)) is not None:
            coming = reader.submit(next, blocks, None)
            yield block
    finally:
        reader.shutdown(wait=False)


def _check(recording: Recording, options: SourceOptions) -> None:
    if not options.speed > 0:
        raise UsageError(f"cannot play at a speed of {options.speed:g}: give --speed a number above 0, or max")
    if not 0 <= options.start * recording.fs < 2**62:
        raise UsageError(f"cannot start at {options.start:g} s: give --start in seconds, 0 or more")
    if options.duration is not None and not 1 <= options.duration * recording.fs < 2**62:
        raise UsageError(f"cannot play for {options.duration:g} s: give --duration in seconds, of one sample or more")
    if options.start and recording.length is not None and round(options.start * recording.fs) >= recording.length:
        length = recording.length / recording.fs
        raise UsageError(f"{recording.name} ends at {length:g} s, before {options.start:g} s: give an earlier --start")
