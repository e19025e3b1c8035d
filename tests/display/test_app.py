import signal
import threading

import numpy as np
import pytest
from PySide6.QtCore import Qt, QTimer
from PySide6.QtGui import QImage
from PySide6.QtWidgets import QApplication

from rtmon.display import theme
from rtmon.display.app import run_window
from rtmon.display.feed import Feed
from rtmon.display.window import Window
from rtmon.errors import RtmonError
from rtmon.settings import Settings
from rtmon.snapshots import ShownAlarm, Status

pytestmark = pytest.mark.usefixtures("qapp")


def test_a_bed_that_comes_from_another_thread_is_in_the_screenshot(tmp_path):
    beds, stop = {}, threading.Event()

    def analyse():
        beds["a"] = feed = Feed("a", "live", acknowledge=print, mark=print)
        feed.start(500, ["II"], Settings.load())
        feed.rows(0, np.zeros((4000, 1)))
        feed.update([], Status(8, None, 0, {}, None, (ShownAlarm("a", "Asystole", "high", "", 4, True, False),)))
        stop.set()

    QTimer.singleShot(0, threading.Thread(target=analyse).start)
    run_window(beds.values(), stop, tmp_path / "new/shot.png")
    image = QImage(str(tmp_path / "new/shot.png"))
    assert image.pixelColor(1000, 28) == theme.RED
    assert max(image.pixelColor(500, y).green() for y in range(100, 600)) > 150


def test_closing_the_window_sets_the_event_and_leaves_the_screenshot(qtbot, tmp_path):
    def quit_by_key():
        (window,) = (w for w in QApplication.topLevelWidgets() if isinstance(w, Window) and w.isVisible())
        qtbot.keyClick(window, Qt.Key.Key_Q, Qt.KeyboardModifier.ControlModifier)

    QTimer.singleShot(0, quit_by_key)
    run_window([], stop := threading.Event(), tmp_path / "shot.png")
    assert stop.is_set()
    assert QImage(str(tmp_path / "shot.png")).width() == 1280


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_the_callers_signal_handler_runs(number):
    stop, seen = threading.Event(), []
    usual = signal.signal(number, lambda *_: (seen.append(number), stop.set()))
    try:
        QTimer.singleShot(0, threading.Thread(target=signal.raise_signal, args=[number]).start)
        run_window([], stop)
    finally:
        signal.signal(number, usual)
    assert seen == [number]


def test_ctrl_c_ends_it_with_no_handler_of_the_callers():
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        QTimer.singleShot(0, lambda: signal.raise_signal(signal.SIGINT))
        run_window([], threading.Event())
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, usual)


def test_a_fault_in_a_frame_ends_the_window_rather_than_freezing_it():
    with pytest.raises(AttributeError):
        run_window([object()], stop := threading.Event())
    assert stop.is_set()


def test_a_screenshot_that_cannot_be_written_says_why(tmp_path):
    stop = threading.Event()
    stop.set()
    with pytest.raises(RtmonError, match=r"cannot write the screenshot .*choose another path"):
        run_window([], stop, tmp_path)
