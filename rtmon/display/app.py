"""Runs the window on the main thread."""

import signal
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

from PySide6.QtCore import QBuffer, QEventLoop, Qt, QTimer
from PySide6.QtWidgets import QApplication, QWidget

from rtmon.display.feed import Feed
from rtmon.display.window import Window
from rtmon.errors import RtmonError

FRAME_S = 1 / 30
LONGEST_REST_S = 0.15


def run_window(
    feeds: Iterable[Feed], stop_event: threading.Event, screenshot: str | PathLike[str] | None = None
) -> None:
    """Shows the beds until the window is closed or the event is set. It sets the event as it ends.

    `feeds` is read anew for each frame: another thread may add to a list, or to the dict whose `values()` it is.
    Python's signal handlers run between frames. Ask `why_no_screen` first.
    """
    application = QApplication.instance() or QApplication(["rtmon"])
    application.setApplicationName("rtmon")
    window = Window(feeds)
    try:
        with _interrupt_sets(stop_event):
            window.show()
            _animate(window, stop_event)
        if screenshot is not None:
            window.refresh()
            save_picture(window, Path(screenshot))
    finally:
        stop_event.set()
        window.close()
        window.deleteLater()


def paint_now() -> None:
    QApplication.sendPostedEvents()  # the scenes ask for their paint,
    QApplication.sendPostedEvents()  # and get it


def save_picture(window: QWidget, path: Path) -> None:
    paint_now()
    png = QBuffer()
    window.grab().save(png, "PNG")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(png.data().data())
    except OSError as error:
        raise RtmonError(f"cannot write the screenshot {path}: {error.strerror}; choose another path") from None


def _animate(window: Window, stop_event: threading.Event) -> None:
    loop, timer = QEventLoop(), QTimer()
    failures: list[BaseException] = []
    due = time.monotonic()

    def frame() -> None:
        nonlocal due
        began = time.monotonic()
        try:
            window.refresh(began)
            paint_now()
        except BaseException as error:  # Qt would print it and go on, with a frozen picture that looks alive
            failures.append(error)
        if failures or stop_event.is_set() or not window.isVisible():
            loop.quit()
        # Drawing holds the GIL. After a dear frame, as in a fast replay, the analysis gets as long to itself.
        now = time.monotonic()
        due = max(due + FRAME_S, now + min(now - began, LONGEST_REST_S))
        timer.start(round(1000 * (due - now)))

    timer.setTimerType(Qt.TimerType.PreciseTimer)
    timer.setSingleShot(True)
    timer.timeout.connect(frame)
    timer.start(0)
    loop.exec()
    timer.stop()
    if failures:
        raise failures[0]


@contextmanager
def _interrupt_sets(stop_event: threading.Event) -> Iterator[None]:
    """Qt would swallow a KeyboardInterrupt. A handler of the caller's own is left in place."""
    if signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    signal.signal(signal.SIGINT, lambda *_: stop_event.set())
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
