"""The moving trace. It is cut into tiles one square wide, so a frame draws only those at the erase bar's two edges."""

import math

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QGraphicsItem, QGraphicsScene

from rtmon.arrays import Floats
from rtmon.display import theme
from rtmon.display.sheet import Sheet
from rtmon.display.trace import Trace

PEN_WIDTH = 1.5


class Sweep:
    def __init__(self, scene: QGraphicsScene, sheet: Sheet, trace: Trace) -> None:
        self._sheet, self._trace = sheet, trace
        pen = pg.mkPen(theme.TRACE, width=PEN_WIDTH)
        pen.setCapStyle(Qt.PenCapStyle.FlatCap)
        pen.setJoinStyle(Qt.PenJoinStyle.BevelJoin)  # looks like a round one, at half the cost
        self._tiles = [
            [pg.PlotCurveItem(pen=pen, antialias=True, connect="finite") for _ in range(sheet.columns)]
            for _ in range(sheet.squares)
        ]
        for tiles in self._tiles:
            for tile in tiles:
                tile.setCacheMode(QGraphicsItem.CacheMode.DeviceCoordinateCache)
                scene.addItem(tile)
        self._drawn: dict[int, tuple[float, float]] = {}  # the seconds that each place shows
        self._baselines = np.array([sheet.baseline(lead) for lead in range(sheet.leads)])
        self._up, self._down = np.transpose([sheet.room_mm(lead) for lead in range(sheet.leads)])

    def forget(self) -> None:
        """Has every tile drawn again."""
        self._drawn.clear()

    def draw(self, now: float, mm_per_unit: Floats) -> None:
        sheet = self._sheet
        oldest, newest = max(0.0, now - sheet.visible_s), math.floor(now / sheet.square_s)
        for square in range(max(0, newest - sheet.squares + 1), newest + 1):
            start = square * sheet.square_s
            span, place = (max(start, oldest), min(start + sheet.square_s, now)), square % sheet.squares
            if self._drawn.get(place) != span:
                self._drawn[place] = span
                self._fill(place, start, span, mm_per_unit)

    def _fill(self, place: int, start: float, span: tuple[float, float], mm_per_unit: Floats) -> None:
        sheet = self._sheet
        times, values = (each[:, : sheet.leads] for each in self._trace.points(min(span), span[1]))
        x, y = np.full((2, sheet.leads, len(times) + 1), np.nan)  # the last point parts a lead from the next
        x[:, :-1] = (times.T - start + place * sheet.square_s) * sheet.second
        y[:, :-1] = (self._baselines - np.clip(values * mm_per_unit[: sheet.leads], -self._down, self._up) * sheet.mm).T
        for column, tile in enumerate(self._tiles[place]):
            leads = sheet.leads_in(column)
            if np.isfinite(y[leads]).any():
                tile.setData(x[leads].ravel() + sheet.x(column, 0), y[leads].ravel(), connect="finite", antialias=True)
                tile.show()
            else:
                tile.hide()
