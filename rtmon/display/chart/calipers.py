"""Measures time and height between two points of a frozen chart."""

from typing import NamedTuple

from PySide6.QtCore import QPointF, QRectF
from PySide6.QtGui import QPainter

from rtmon.display.canvas import CENTRE, Canvas, number
from rtmon.display.chart.sheet import Pane, Sheet
from rtmon.display.theme import Theme, veiled

LEAST_BEAT_MS = 150  # a shorter span is not given as a rate
TICK = 5


class Calipers(NamedTuple):
    """They hold on to the signal as it is scrolled."""

    pane: int
    start: float  # seconds of the run
    end: float
    start_y: float
    end_y: float

    def words(self, sheet: Sheet, mm_per_mv: float | None) -> str:
        ms, height_mm = 1000 * abs(self.end - self.start), (self.start_y - self.end_y) / sheet.mm
        parts = [f"{ms:.0f} ms", *([f"{60_000 / ms:.0f} bpm"] if ms >= LEAST_BEAT_MS else [])]
        if mm_per_mv and height_mm:
            parts.append(number(height_mm / mm_per_mv, "+.2f", " mV"))
        return "  ·  ".join(parts)


def time_at(sheet: Sheet, pane: Pane, now: float, x: float) -> float:
    return now - sheet.sweep_s + (x - sheet.x(pane, 0)) / sheet.second


def pane_at(sheet: Sheet, point: QPointF) -> int:
    """The nearest."""

    def distance(pane: Pane) -> float:
        across = max(pane.left - point.x(), point.x() - sheet.right(pane), 0)
        return across + max(pane.top - point.y(), point.y() - pane.bottom, 0)

    return sheet.panes.index(min(sheet.panes, key=distance))


def draw(painter: QPainter, calipers: Calipers, words: str, sheet: Sheet, now: float, theme: Theme, em: float) -> None:
    """With ticks that march on at the same step, to show whether a rhythm is regular."""
    canvas, pane, y = Canvas(painter, theme, em), sheet.panes[calipers.pane], calipers.start_y
    left, right = (sheet.x(pane, sheet.sweep_s - (now - t)) for t in (calipers.start, calipers.end))
    step = abs(right - left)
    painter.fillRect(QRectF(min(left, right), pane.top, step, pane.bottom - pane.top), veiled(theme.violet, 0.1))
    for x, height in ((left, y), (right, calipers.end_y)):
        canvas.line(x, pane.top, x, pane.bottom, theme.violet)
        canvas.dots([x], [height], theme.violet, 6)
    canvas.line(left, y, right, y, theme.violet)
    if step >= 3 * TICK:
        x = pane.left + (left - pane.left) % step
        while x < sheet.right(pane):
            canvas.line(x, y - TICK, x, y + TICK, theme.violet)
            x += step
    box = QRectF(0, 0, canvas.width(words, 1.1, bold=True) + 1.5 * em, 2.1 * em)
    middle = min(max((left + right) / 2, box.width() / 2), sheet.right(sheet.panes[-1]) - box.width() / 2)
    box.moveCenter(QPointF(middle, max(min(y, calipers.end_y) - 2 * em, box.height() / 2)))
    canvas.plate(box, theme.violet)
    canvas.text(box, words, 1.1, theme.background, CENTRE, bold=True)
