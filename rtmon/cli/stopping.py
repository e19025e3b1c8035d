"""Ctrl-C and SIGTERM."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

REPEAT_S = 1.0  # signals closer together are one: make and timeout pass on what the whole group was sent
GRACE_S = 20.0
_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]


@contextmanager
def signals_set(stop: threading.Event) -> Iterator[None]:
    """The first signal asks for a clean end. Another, or a clean end that is stuck, ends the process at once."""
    asked: list[float] = []
    timer = threading.Timer(GRACE_S, _leave, (f"rtmon: error: could not finish writing in {GRACE_S:g} s", 1))
    timer.daemon = True

    def handle() -> None:
        if not asked:
            asked.append(time.monotonic())
            timer.start()
            stop.set()
        elif time.monotonic() - asked[0] > REPEAT_S:
            _leave("rtmon: error: stopped before all was written", 1)

    try:
        with _handled_by(handle):
            yield
    finally:
        timer.cancel()


@contextmanager
def signals_exit(message: str = "Stopped before monitoring began.", status: int = 0) -> Iterator[None]:
    """For while nothing is yet to be saved. The compiler cannot be asked to stop, and may swallow an exception."""
    with _handled_by(lambda: _leave(message, status)):
        yield


@contextmanager
def _handled_by(handle: Callable[[], None]) -> Iterator[None]:
    ignored = [getattr(signal, "SIGHUP", None)]  # as under nohup
    numbers = [each for each in _SIGNALS if each not in ignored or signal.getsignal(each) != signal.SIG_IGN]
    before = {number: signal.signal(number, lambda *_: handle()) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _leave(message: str, status: int) -> None:
    def say() -> None:
        with suppress(OSError):
            os.write(2, f"\n{message}\n".encode())

    speaker = threading.Thread(target=say, daemon=True)  # the terminal may be what is stuck
    speaker.start()
    speaker.join(REPEAT_S)
    os._exit(status)
