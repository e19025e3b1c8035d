"""Carries one pane's trace and marks. In a sweep it stands still; in a scroll it moves, with no redrawing."""

import math

from PySide6.QtCore import QRectF, Qt
from PySide6.QtWidgets import QGraphicsItem, QGraphicsRectItem, QGraphicsScene

from rtmon.display.chart.sheet import Pane, Sheet

FARTHEST_S = 3600.0  # from its origin, after which a scrolling carriage starts afresh: Qt counts pixels in 32 bits


class Carriage:
    def __init__(self, scene: QGraphicsScene, sheet: Sheet, pane: Pane, scrolling: bool) -> None:
        self.sheet, self.pane, self.scrolling = sheet, pane, scrolling
        self.item, self._opening = _holder(), _holder()
        self.eraser = _holder()  # in a sweep it carries the oldest tile, and cuts off what the erase bar has taken
        self.eraser.setParentItem(self.item)
        self.eraser.setFlag(QGraphicsItem.GraphicsItemFlag.ItemClipsChildrenToShape)
        self._height = math.ceil(pane.bottom + sheet.lane_mm * sheet.mm)
        self.item.setParentItem(self._opening)
        scene.addItem(self._opening)
        if scrolling:
            left, right = round(pane.left), round(sheet.right(pane))
            self._opening.setRect(QRectF(left, 0, right - left, self._height))
            self._opening.setFlag(QGraphicsItem.GraphicsItemFlag.ItemClipsChildrenToShape)
        else:
            self.item.setX(round(sheet.x(pane, 0)))
        self._origin = 0.0
        self.window = 0.0, 0.0  # the seconds that it can show

    def move_to(self, now: float) -> bool:
        """Says whether all that it carries must be placed anew."""
        sheet, pane = self.sheet, self.pane
        if not self.scrolling:
            self.window = now - sheet.visible_s, now
            square = math.floor(self.window[0] / sheet.square_s)
            if square >= 0 and self.shows(square):
                edge, end = self.x(square, self.window[0] - square * sheet.square_s), self.x(square, sheet.square_s)
                self.eraser.setRect(round(edge), 0, round(end) - round(edge) + 2, self._height)
            return False
        start = now - sheet.sweep_s + pane.first * sheet.square_s
        self.window = start, min(now, start + pane.squares * sheet.square_s)
        if afresh := abs(now - self._origin) > FARTHEST_S:
            self._origin = now
        self.item.setX(round(sheet.x(pane, sheet.sweep_s - (now - self._origin))))  # whole pixels keep the caches good
        return afresh

    def shows(self, square: int) -> bool:
        """Whether a square of its window, counted from the run's start, falls to this pane."""
        return self.scrolling or 0 <= square % self.sheet.squares - self.pane.first < self.pane.squares

    def x(self, square: int, past_s: float) -> float:
        """Where on the carriage a time lies, which is so far past the start of a square."""
        sheet = self.sheet
        start = square * sheet.square_s - self._origin if self.scrolling else square % sheet.squares * sheet.square_s
        return (start + past_s) * sheet.second


def _holder() -> QGraphicsRectItem:
    item = QGraphicsRectItem()
    item.setPen(Qt.PenStyle.NoPen)
    item.setFlag(QGraphicsItem.GraphicsItemFlag.ItemHasNoContents)
    return item
