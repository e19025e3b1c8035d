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

FRAME_MS = 33
LONGEST_REST_MS = 150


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


def save_picture(window: QWidget, path: Path) -> None:
    QApplication.processEvents()  # lays out a bed that has only just come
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

    def frame() -> None:
        began = time.monotonic()
        try:
            window.refresh(began)
            QApplication.sendPostedEvents()  # paints now, so that it is counted
        except BaseException as error:  # Qt would print it and go on, with a frozen picture that looks alive
            failures.append(error)
        if failures or stop_event.is_set() or not window.isVisible():
            loop.quit()
        spent_ms = 1000 * (time.monotonic() - began)
        # Drawing holds the GIL. After a dear frame, as in a fast replay, the analysis gets as long to itself.
        timer.start(round(min(max(FRAME_MS - spent_ms, spent_ms), LONGEST_REST_MS)))

    timer.setTimerType(Qt.TimerType.PreciseTimer)
    timer.setSingleShot(True)
    timer.timeout.connect(frame)
    timer.start(FRAME_MS)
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
