"""What lies still on the chart: the ECG grid, and each lead's name, state and calibration pulse."""

import math

from PySide6.QtCore import QPointF, QRectF, QSize
from PySide6.QtGui import QFontMetricsF, QPainter, QPen, QPixmap
from PySide6.QtWidgets import QGraphicsItem, QStyleOptionGraphicsItem, QWidget

from rtmon.display import theme
from rtmon.display.sheet import SQUARE_MM, Sheet
from rtmon.events.monitor import LeadState
from rtmon.leads import standard_name

STATE_WORDS = {"off": "LEAD OFF", "noisy": "NOISY"}
# The corners of the pulse, as mm from the margin's edge and mV. It lasts one square.
PULSE = ((3, 0), (5, 0), (5, 1), (10, 1), (10, 0), (12, 0))
NAME_MM, STATE_MM = 30.0, 32.0


def draw_paper(sheet: Sheet, size: QSize, ratio: float, mm_per_mv: float | None) -> QPixmap:
    """`ratio` is the screen's dots to a pixel. With no gain there is no calibration pulse."""
    paper = QPixmap(size * ratio)
    paper.setDevicePixelRatio(ratio)
    paper.fill(theme.BACKGROUND)
    with QPainter(paper) as painter:
        _grid(painter, sheet, size.width(), ratio)
        if mm_per_mv:
            for lead in range(sheet.leads):
                _pulse(painter, sheet, lead, mm_per_mv)
    return paper


def _grid(painter: QPainter, sheet: Sheet, width: int, ratio: float) -> None:
    """In the screen's own dots, so that all lines are equally thick at any scale."""
    mm, top, right = sheet.mm * ratio, sheet.top * ratio, math.ceil(width * ratio)
    across, down = int(width / sheet.mm), int((sheet.bottom - sheet.top) / sheet.mm)
    painter.scale(1 / ratio, 1 / ratio)
    for colour, step in ((theme.FINE_GRID, 1), (theme.GRID, int(SQUARE_MM))):
        for k in range(0, across + 1, step):
            painter.fillRect(int(k * mm), int(top), max(1, int(ratio)), int(down * mm), colour)
        for k in range(0, down + 1, step):
            painter.fillRect(0, int(top + k * mm), right, max(1, int(ratio)), colour)
    painter.resetTransform()


def _pulse(painter: QPainter, sheet: Sheet, lead: int, mm_per_mv: float) -> None:
    left, zero = sheet.left(lead // sheet.rows), sheet.baseline(lead)
    painter.setPen(QPen(theme.CALIBRATION, 1))
    painter.drawPolyline([QPointF(int(left + x * sheet.mm), int(zero - mv * mm_per_mv * sheet.mm)) for x, mv in PULSE])


class LeadTag(QGraphicsItem):
    """A lead's name and state, just under its calibration pulse. It lies over the trace, so noise cannot hide it."""

    def __init__(self, sheet: Sheet, lead: int, name: str) -> None:
        super().__init__()
        standard = standard_name(name)
        self.name = standard if standard and standard.lower() == name.lower() else name
        self.state: LeadState = "good"
        self._mm, self._size = sheet.mm, min(max(0.14 * sheet.lane_mm * sheet.mm, 11), 20)
        self._box = QRectF(0, 0, (NAME_MM + STATE_MM) * sheet.mm, math.ceil(1.3 * self._size))
        self.setPos(int(sheet.left(lead // sheet.rows) + PULSE[0][0] * sheet.mm), int(sheet.baseline(lead)) + 4)
        self.setZValue(1)
        self.setCacheMode(QGraphicsItem.CacheMode.DeviceCoordinateCache)

    def set_state(self, state: LeadState) -> None:
        if state != self.state:
            self.state = state
            self.update()

    def boundingRect(self) -> QRectF:
        return self._box

    def paint(self, painter: QPainter, option: QStyleOptionGraphicsItem, widget: QWidget | None = None) -> None:
        lettering, height = theme.font(self._size, bold=True), self._box.height()
        name = theme.fitted(self.name, lettering, NAME_MM * self._mm)
        box = QRectF(0, 0, QFontMetricsF(lettering).horizontalAdvance(name) + 2, height)
        painter.fillRect(box, theme.VEIL)
        theme.write(painter, box, name, lettering, theme.FAINT if self.state == "off" else theme.TRACE)
        if words := STATE_WORDS.get(self.state):
            lettering, off = theme.font(max(10, 0.75 * self._size), bold=True), self.state == "off"
            box = QRectF(box.right() + 6, 0, QFontMetricsF(lettering).horizontalAdvance(words) + 14, height)
            theme.plate(painter, box, theme.CYAN if off else theme.BACKGROUND, theme.CYAN)
            theme.write(painter, box, words, lettering, theme.BACKGROUND if off else theme.CYAN, theme.CENTRE)
