"""Events on the chart: early QRS calls, beats with their labels, pacing pulses, and the user's marks."""

from collections.abc import Iterator

from PySide6.QtCore import Qt
from PySide6.QtGui import QColor, QFont, QPainterPath, QPen
from PySide6.QtWidgets import (
    QGraphicsEllipseItem,
    QGraphicsItem,
    QGraphicsLineItem,
    QGraphicsPathItem,
    QGraphicsScene,
    QGraphicsSimpleTextItem,
)

from rtmon.display import theme
from rtmon.display.sheet import Sheet
from rtmon.events import Event
from rtmon.events.monitor import Beat, Mark, Qrs

PULSE_FROM_MM, PULSE_TO_MM = 2.0, 7.0  # above each baseline
MARK_NAME_MM = 45.0


class Marks:
    def __init__(self, scene: QGraphicsScene, sheet: Sheet) -> None:
        self._scene, self._sheet = scene, sheet
        self._items: dict[tuple[type, float], list[QGraphicsItem]] = {}

    def draw(self, events: list[Event]) -> None:
        """Shows these events and no others."""
        wanted = {(type(event), event.t): event for event in events}
        for key in self._items.keys() - wanted.keys():
            for item in self._items.pop(key):
                self._scene.removeItem(item)
        for key in wanted.keys() - self._items.keys():
            self._items[key] = [item for k in range(self._sheet.columns) for item in self._make(wanted[key], k)]
            for item in self._items[key]:
                self._scene.addItem(item)

    def _make(self, event: Event, column: int) -> Iterator[QGraphicsItem]:
        x, middle = self._sheet.x(column, event.t), self._sheet.top / 2
        if isinstance(event, Qrs):
            dot = QGraphicsEllipseItem(x - 2.5, middle - 2.5, 5, 5)
            dot.setBrush(theme.TRACE)
            dot.setPen(Qt.PenStyle.NoPen)
            yield dot
        elif isinstance(event, Beat):
            unusual = event.label in theme.BEATS
            label = _text(event.label, theme.font(13, bold=unusual), theme.BEATS.get(event.label, theme.FAINT))
            label.setPos(x - label.boundingRect().width() / 2, middle - label.boundingRect().height() / 2)
            yield label
        elif isinstance(event, Mark):
            yield from self._mark(event.name, column, round(x) + 0.5)
        else:
            yield self._pulse(column, round(x) + 0.5)

    def _pulse(self, column: int, x: float) -> QGraphicsItem:
        sheet, path = self._sheet, QPainterPath()
        for lead in sheet.leads_in(column):
            path.moveTo(x, sheet.baseline(lead) - PULSE_FROM_MM * sheet.mm)
            path.lineTo(x, sheet.baseline(lead) - PULSE_TO_MM * sheet.mm)
        item = QGraphicsPathItem(path)
        item.setPen(QPen(theme.PACING, 1))
        return item

    def _mark(self, name: str, column: int, x: float) -> Iterator[QGraphicsItem]:
        sheet, lettering = self._sheet, theme.font(13, bold=True)
        line = QGraphicsLineItem(x, sheet.top, x, sheet.bottom)
        line.setPen(QPen(theme.MARK, 1, Qt.PenStyle.DashLine))
        label = _text(theme.fitted(name, lettering, MARK_NAME_MM * sheet.mm), lettering, theme.MARK)
        width = label.boundingRect().width() + 5
        label.setPos(x + 5 if x + width < sheet.left(column + 1) else x - width, sheet.top + 3)
        yield from (line, label)


def _text(text: str, lettering: QFont, colour: QColor) -> QGraphicsSimpleTextItem:
    item = QGraphicsSimpleTextItem(text)
    item.setFont(lettering)
    item.setBrush(colour)
    return item
