import numpy as np
import pytest
from PySide6.QtGui import QImage
from PySide6.QtWidgets import QApplication

from rtmon.display.app import paint_now
from rtmon.display.feed import Feed
from rtmon.display.window import Window
from rtmon.settings import Settings
from rtmon.snapshots import Status


class Bench:
    """A real window on one feed, which the test fills as a bed would."""

    def __init__(self, qtbot, fs=500, leads=("II",), size=(1280, 720), name="bed", origin="live", settings=None):
        self.calls = []
        self.feed = Feed(name, origin, acknowledge=lambda: self.calls.append("acknowledge"), mark=self.calls.append)
        self.feed.start(fs, leads, Settings.load(settings))
        self.feeds = [self.feed]
        self.window = Window(self.feeds)
        qtbot.addWidget(self.window)
        self.window.resize(*size)
        self.window.show()
        QApplication.processEvents()
        self.draw()
        self.bed = self.window.beds[0]

    @property
    def sheet(self):
        return self.bed.chart.sheet

    def give(self, rows=(), events=(), bpm=None, quality=None, alarms=()):
        run = self.feed.run
        if len(rows):
            self.feed.rows(run.end, np.broadcast_to(np.reshape(rows, (len(rows), -1)), (len(rows), len(run.leads))))
        self.feed.update(events, Status(run.end / run.fs, bpm, 0, quality or {}, None, tuple(alarms)))
        self.draw()

    def draw(self, seconds=0.0):
        self.window.refresh(seconds)
        paint_now()

    def pixels(self, widget=None):
        """What is on the screen, as (y, x, RGB). `grab` would paint afresh, and hide a part that was not updated."""
        image = self.window.screen().grabWindow(self.window.winId()).toImage()
        image = image.convertToFormat(QImage.Format.Format_RGBA8888)
        every = np.array(image.constBits()).reshape(image.height(), image.width(), 4)[..., :3].astype(int)
        widget = widget or self.bed.chart
        corner = widget.mapTo(self.window, widget.rect().topLeft())
        return every[corner.y() :, corner.x() :][: widget.height(), : widget.width()]

    def coloured(self, colour, widget=None, within=60):
        return np.abs(self.pixels(widget) - colour.getRgb()[:3]).max(axis=2) < within

    def ink(self):
        """Where the trace is, below the labels and to the right of the first margin."""
        red, green, _ = self.pixels().transpose(2, 0, 1)
        ink = green - red > 60
        ink[:, : int(self.sheet.x(0, 0))] = ink[: int(self.sheet.top)] = False
        return ink


@pytest.fixture
def bench(qtbot):
    return lambda **options: Bench(qtbot, **options)
