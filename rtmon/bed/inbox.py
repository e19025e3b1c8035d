"""The bounded queue between a source and its bed."""

import dataclasses
import math
from collections import deque

import numpy as np

from rtmon.stream.source import Chunk

MOST_WAIT_S = 2.0  # the furthest that a live bed may fall behind
MOST_BYTES = 16 << 20
CHUNK_BYTES = 400  # what a chunk costs besides its samples
ENOUGH_BYTES = 1 << 20  # a source that can be paused waits once this much is queued


class Inbox:
    """Drops its oldest chunks when they have waited too long or are too many, unless the source can be paused."""

    def __init__(self, *, live: bool) -> None:
        self._live = live
        self._waiting: deque[tuple[float, Chunk]] = deque()
        self._bytes = self._dropped_rows = 0

    @property
    def has_enough(self) -> bool:
        return not self._live and self._bytes >= ENOUGH_BYTES

    @property
    def oldest(self) -> float:
        """When the first of what waits was put."""
        return self._waiting[0][0] if self._waiting else math.inf

    def put(self, chunk: Chunk, now: float) -> None:
        self._waiting.append((now, chunk))
        self._bytes += chunk.samples.nbytes + CHUNK_BYTES
        while self._live and len(self._waiting) > 1 and self._is_over(now):
            _, oldest = self._waiting.popleft()
            self._bytes -= oldest.samples.nbytes + CHUNK_BYTES
            self._dropped_rows += len(oldest.samples)

    def take(self) -> tuple[list[Chunk], int]:
        """All that waits, with consecutive chunks joined, and how many rows were dropped since the last time."""
        groups: list[list[Chunk]] = []
        for _, chunk in self._waiting:
            if groups and _follows(groups[-1][-1], chunk):
                groups[-1].append(chunk)
            else:
                groups.append([chunk])
        dropped, self._dropped_rows, self._bytes = self._dropped_rows, 0, 0
        self._waiting.clear()
        return [_joined(group) for group in groups], dropped

    def _is_over(self, now: float) -> bool:
        return self._bytes > MOST_BYTES or now - self._waiting[0][0] > MOST_WAIT_S


def _follows(first: Chunk, second: Chunk) -> bool:
    return first.stream == second.stream and second.index == first.index + len(first.samples)


def _joined(chunks: list[Chunk]) -> Chunk:
    if len(chunks) == 1:
        return chunks[0]
    samples = np.concatenate([chunk.samples for chunk in chunks])
    return dataclasses.replace(chunks[0], samples=samples, measured_fs=chunks[-1].measured_fs)
