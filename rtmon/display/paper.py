"""What lies still under the trace: the ECG grid, and each lead's name, state and calibration pulse."""

from collections.abc import Sequence

from PySide6.QtCore import QPointF, QRectF, QSize
from PySide6.QtGui import QFontMetricsF, QPainter, QPen, QPixmap

from rtmon.display import theme
from rtmon.display.sheet import MARGIN_MM, SQUARE_MM, Sheet
from rtmon.events.monitor import LeadState

STATE_WORDS = {"off": "LEAD OFF", "noisy": "NOISY"}
# The corners of the pulse, as mm from the margin's edge and mV. It lasts one square.
PULSE = ((3, 0), (5, 0), (5, 1), (10, 1), (10, 0), (12, 0))


def draw_paper(
    sheet: Sheet, size: QSize, ratio: float, leads: Sequence[tuple[str, LeadState]], mm_per_mv: float | None
) -> QPixmap:
    """`ratio` is the screen's dots to a pixel. With no gain there is no calibration pulse."""
    paper = QPixmap(size * ratio)
    paper.setDevicePixelRatio(ratio)
    paper.fill(theme.BACKGROUND)
    with QPainter(paper) as painter:
        _grid(painter, sheet)
        for lead, (name, state) in enumerate(leads[: sheet.leads]):
            if mm_per_mv:
                _pulse(painter, sheet, lead, mm_per_mv)
            _name(painter, sheet, lead, name, state, (mm_per_mv or 0) * sheet.mm)
    return paper


def _grid(painter: QPainter, sheet: Sheet) -> None:
    across, down = round(sheet.width / sheet.mm), int((sheet.bottom - sheet.top) / sheet.mm)
    for colour, step in ((theme.FINE_GRID, 1), (theme.GRID, int(SQUARE_MM))):
        for k in range(0, across + 1, step):
            painter.fillRect(int(k * sheet.mm), int(sheet.top), 1, int(down * sheet.mm), colour)
        for k in range(0, down + 1, step):
            painter.fillRect(0, int(sheet.top + k * sheet.mm), int(sheet.width), 1, colour)


def _pulse(painter: QPainter, sheet: Sheet, lead: int, mm_per_mv: float) -> None:
    left, zero = sheet.left(lead // sheet.rows), sheet.baseline(lead)
    painter.setPen(QPen(theme.CALIBRATION, 1))
    painter.drawPolyline([QPointF(int(left + x * sheet.mm), int(zero - mv * mm_per_mv * sheet.mm)) for x, mv in PULSE])


def _name(painter: QPainter, sheet: Sheet, lead: int, name: str, state: LeadState, pulse: float) -> None:
    """Above the pulse where the lane has room, else below it."""
    size = min(max(0.14 * sheet.lane_mm * sheet.mm, 12), 20)
    height, zero = 1.4 * size, sheet.baseline(lead)
    above = zero - max(pulse, 0.2 * sheet.lane_mm * sheet.mm) - height - 2
    top = above if above >= sheet.lane_top(lead) - 0.1 * sheet.lane_mm * sheet.mm else zero + 2
    left = sheet.left(lead // sheet.rows) + PULSE[0][0] * sheet.mm
    box = QRectF(left, top, 3 * MARGIN_MM * sheet.mm, height)
    width = theme.write(painter, box, name, theme.font(size, bold=True), theme.FAINT if state == "off" else theme.TRACE)
    if words := STATE_WORDS.get(state):
        lettering = theme.font(0.8 * size, bold=True)
        box = QRectF(left + width + 8, top, QFontMetricsF(lettering).horizontalAdvance(words) + 14, height)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        theme.plate(painter, box, theme.BACKGROUND, theme.CYAN)
        theme.write(painter, box, words, lettering, theme.CYAN, theme.CENTRE)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing, False)
