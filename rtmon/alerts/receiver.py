"""What the broker and the webhook share: alarms wait for them in order, in memory and on disk."""

import logging
import threading
import time
from abc import ABC, abstractmethod
from collections import Counter
from itertools import count
from pathlib import Path

import msgspec

from rtmon.alerts.kept import KeptFile, read_kept

log = logging.getLogger(__name__)

MOST_WAITING = 10_000
FIRST_RETRY_S, LONGEST_RETRY_S = 0.1, 2.0
LAST_TRY_S = 3.0  # at the end, for what still waits


class Message(msgspec.Struct, frozen=True):
    bed: str
    type: str  # of the event
    urgent: bool
    body: msgspec.Raw


class Receiver(ABC):
    """A thread of its own delivers. A message is sent at once and stored meanwhile, so the disk delays none."""

    def __init__(self, kind: str, address: str, folder: Path) -> None:
        self.kind, self.address = kind, address  # which holds no secret
        self.trouble: str | None = None  # why it cannot be reached
        self.counts: Counter[str] = Counter()  # of messages, by their fate
        path = folder / f"{kind}.json"
        self._numbers = count()
        self._waiting: dict[int, Message] = {next(self._numbers): each for each in read_kept(path, list[Message]) or ()}
        self._lock, self._closing = threading.Lock(), threading.Event()
        self._retry_s, self._is_full = FIRST_RETRY_S, False
        self.file = KeptFile(path, lambda: list(self._waiting.copy().values()))
        self._thread = threading.Thread(target=self._keep_delivering, name=f"rtmon-{kind}", daemon=True)

    @property
    def waiting(self) -> int:
        return len(self._waiting)

    def start(self) -> None:
        if self._waiting:
            log.info("%d messages from before the restart wait for %s.", self.waiting, self.address)
        self._thread.start()

    def put(self, message: Message) -> None:
        with self._lock:
            if len(self._waiting) >= MOST_WAITING:
                self._make_room()
            self._waiting[next(self._numbers)] = message
        self._wake()
        self.file.touch()

    def close(self) -> None:
        self._closing.set()
        self._wake()
        if self._thread.is_alive():
            self._thread.join(LAST_TRY_S)
        self.file.close()
        if self._waiting:
            log.warning("%d messages did not reach %s: the next start delivers them", self.waiting, self.address)

    @abstractmethod
    def _deliver(self) -> str | None:
        """Delivers until it closes, or returns why it cannot go on."""

    @abstractmethod
    def _wake(self) -> None:
        """There is more to do. Any thread may say so."""

    def _oldest(self, after: int = -1) -> tuple[int, Message] | None:
        with self._lock:
            return next((each for each in self._waiting.items() if each[0] > after), None)

    def _done(self, number: int, fate: str = "delivered") -> None:
        with self._lock:
            self.counts[fate] += self._waiting.pop(number, None) is not None
            self._is_full &= bool(self._waiting)
        self.file.touch()

    def _reached(self) -> None:
        if self.trouble:
            log.warning("%s takes alarms again", self.address)
        self.trouble, self._retry_s = None, FIRST_RETRY_S

    def _make_room(self) -> None:
        lesser = (number for number, message in self._waiting.items() if not message.urgent)
        del self._waiting[next(lesser, next(iter(self._waiting)))]
        self.counts["dropped"] += 1
        if not self._is_full:
            log.error("%d messages wait for %s: the oldest are dropped, high alarms last", MOST_WAITING, self.address)
        self._is_full = True

    def _keep_delivering(self) -> None:
        while True:
            is_last, began = self._closing.is_set(), time.monotonic()
            if (trouble := self._try()) is None:
                return
            if trouble != self.trouble:
                log.warning("alarms cannot reach %s, and are kept for it: %s", self.address, trouble)
            self.trouble = trouble
            if is_last:
                return
            self._closing.wait(began + self._retry_s - time.monotonic())
            self._retry_s = min(2 * self._retry_s, LONGEST_RETRY_S)

    def _try(self) -> str | None:
        try:
            return self._deliver()
        except Exception as error:
            if self.trouble != (trouble := f"a fault in rtmon ({type(error).__name__}); please report this"):
                log.exception("delivery to %s failed", self.address)
            return trouble
