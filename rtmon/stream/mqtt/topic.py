"""The messages of one topic."""

import time

from rtmon.stream.live.sender import Sender
from rtmon.stream.source import Chunk, SourceOptions
from rtmon.stream.wire.packet import BadPacketError, Drop
from rtmon.stream.wire.payloads import decode_payload

CPU_SHARE, CPU_BURST_S = 0.5, 0.5  # of the thread that all sources share; 12 leads at 5 kHz take a hundredth of this
LEAST_SHARE = 0.1  # where several beds divide it


class TopicSender(Sender):
    """A topic whose messages cost more than its share has them refused unread, so that other beds get theirs."""

    def __init__(self, bed: str, options: SourceOptions, drop: Drop) -> None:
        super().__init__(bed, options, drop)
        self._paid_until = 0.0

    def receive(self, payload: bytes, now: float, beds: int = 1) -> list[Chunk]:
        share = max(LEAST_SHARE, CPU_SHARE / beds)
        if (self._paid_until - now) * share > CPU_BURST_S:
            self._drop("flood", 1, "it sends more than can be read: check the sender")
            return []
        began = time.thread_time()
        try:
            return self.take(decode_payload(payload, self.run.signal if self.run else None), now)
        except BadPacketError as error:
            self._drop(error.cause, 1, str(error))
            return []
        finally:
            self._paid_until = max(self._paid_until, now) + (time.thread_time() - began) / share
