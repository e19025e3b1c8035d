"""Chunks that wait for the reader of a live source."""

import asyncio
import threading
import time
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field

from rtmon.stream.source import Chunk
from rtmon.stream.wire.packet import Drop

LONGEST_WAIT_S = 5.0
MOST_BYTES = 16 << 20  # of each bed
_CHUNK_BYTES = 400  # besides its samples


@dataclass(slots=True)
class _Queue:
    chunks: deque[tuple[float, Chunk]] = field(default_factory=deque)
    size: int = 0

    def pop(self) -> Chunk:
        _, chunk = self.chunks.popleft()
        self.size -= chunk.samples.nbytes + _CHUNK_BYTES
        return chunk


class Outbox:
    """A bounded queue for each bed, filled from any thread. Beds take turns, and a slow reader loses the oldest."""

    def __init__(self, drop: Drop) -> None:
        self._drop = drop
        self._lock = threading.Lock()
        self._queues: dict[str, _Queue] = {}  # of the beds that have something, in the order of their turns
        self._waiter: asyncio.Future[None] | None = None
        self._closed = False
        self._error: BaseException | None = None

    def put(self, chunks: Iterable[Chunk]) -> None:
        now, lost = time.monotonic(), 0
        with self._lock:
            for chunk in () if self._closed else chunks:
                queue = self._queues.get(chunk.bed) or self._queues.setdefault(chunk.bed, _Queue())
                while queue.chunks and (queue.size > MOST_BYTES or now - queue.chunks[0][0] > LONGEST_WAIT_S):
                    lost += len(queue.pop().samples)
                queue.chunks.append((now, chunk))
                queue.size += chunk.samples.nbytes + _CHUNK_BYTES
            if self._queues:
                self._wake()
        if lost:
            self._drop("overload", lost, "its samples are not read as fast as they come")

    def close(self, error: BaseException | None = None) -> None:
        """Ends the reader's loop, or raises the error in it, after what is waiting."""
        with self._lock:
            self._closed, self._error = True, self._error or error
            self._wake()

    async def get(self) -> Chunk:
        while True:
            with self._lock:
                if self._queues:
                    return self._next()
                if self._closed:
                    raise self._error or StopAsyncIteration
                waiter = self._waiter = asyncio.get_running_loop().create_future()
            await waiter

    def _next(self) -> Chunk:
        bed = next(iter(self._queues))
        queue = self._queues.pop(bed)
        chunk = queue.pop()
        if queue.chunks:
            self._queues[bed] = queue
        return chunk

    def _wake(self) -> None:
        waiter, self._waiter = self._waiter, None
        if waiter and not waiter.done():
            waiter.get_loop().call_soon_threadsafe(_finish, waiter)


def _finish(waiter: asyncio.Future[None]) -> None:
    if not waiter.done():
        waiter.set_result(None)
