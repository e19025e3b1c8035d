"""The lettered parts of the window. Each is given a value, and is painted only when that changes."""

from typing import Generic, NamedTuple, TypeVar

from PySide6.QtCore import QRectF, Qt
from PySide6.QtGui import QFontMetricsF, QPainter, QPaintEvent
from PySide6.QtWidgets import QWidget

from rtmon.display import theme
from rtmon.display.theme import CENTRE, RIGHT, font, plate, write
from rtmon.snapshots import ShownAlarm
from rtmon.stream.source import Origin

_Value = TypeVar("_Value")
ORIGIN_WORDS = {"replay": "REPLAY", "simulated": "SIMULATED"}
DASHES = "– – –"
PAD = 12


class Card(QWidget, Generic[_Value]):
    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent)
        self.value: _Value | None = None

    def set(self, value: _Value | None) -> None:
        if value != self.value:
            self.value = value
            self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        if self.value is not None:
            with QPainter(self) as painter:
                painter.setRenderHint(QPainter.RenderHint.Antialiasing)
                self.draw(painter, QRectF(self.rect()), self.value)

    def draw(self, painter: QPainter, box: QRectF, value: _Value) -> None:
        raise NotImplementedError


class Identity(NamedTuple):
    name: str
    origin: Origin
    chosen: bool  # among several beds, the one that the keys act on


class Title(Card[Identity]):
    def draw(self, painter: QPainter, box: QRectF, value: Identity) -> None:
        plate(painter, box, theme.PANEL, theme.TEXT if value.chosen else None)
        box, height = box.adjusted(PAD, 0, -PAD / 2, 0), box.height()
        if word := ORIGIN_WORDS.get(value.origin):
            lettering = font(max(9, 0.27 * height), bold=True)
            width = QFontMetricsF(lettering).horizontalAdvance(word) + PAD
            badge = QRectF(box.right() - width, 0.24 * height, width, 0.52 * height)
            plate(painter, badge, theme.PANEL, theme.ORIGIN)
            write(painter, badge, word, lettering, theme.ORIGIN, CENTRE)
            box.setRight(badge.left() - PAD / 2)
        lettering = font(max(11, 0.38 * height), bold=True)
        name = theme.fitted(value.name, lettering, box.width(), Qt.TextElideMode.ElideMiddle)  # beds differ at the end
        write(painter, box, name, lettering, theme.TEXT)


class Sounding(NamedTuple):
    alarm: ShownAlarm | None
    others: int
    lit: bool  # the bright half of a flash


class Banner(Card[Sounding]):
    def draw(self, painter: QPainter, box: QRectF, value: Sounding) -> None:
        alarm, height = value.alarm, box.height()
        if alarm is None:
            plate(painter, box, theme.PANEL)
            return
        signal = theme.SIGNALS[alarm.priority]
        ink = signal.ink if value.lit else theme.TEXT
        plate(painter, box, signal.colour if value.lit else signal.colour.darker(400), signal.colour)
        box, small = box.adjusted(PAD, 0, -PAD, 0), font(max(10, 0.3 * height))
        large = font(0.48 * height, bold=True)
        box.setLeft(box.left() + write(painter, box, signal.word, font(max(9, 0.27 * height), True), ink) + PAD)
        box.setLeft(box.left() + write(painter, box, alarm.words, large, ink) + PAD)
        notes = [state_word(alarm), f"+{value.others} more" if value.others else ""]
        box.setRight(box.right() - write(painter, box, "  ·  ".join(filter(None, notes)), small, ink, RIGHT) - PAD)
        write(painter, box, alarm.reason, small, ink)


class Pulse(NamedTuple):
    bpm: int | None
    limits: tuple[float, float] | None


class HeartRate(Card[Pulse]):
    def draw(self, painter: QPainter, box: QRectF, value: Pulse) -> None:
        plate(painter, box, theme.PANEL)
        unit = min(box.width() / 220, box.height() / 150)
        head = QRectF(PAD, 8 * unit, box.width() - 2 * PAD, 26 * unit)
        width = write(painter, head, "HR", font(max(10, 18 * unit), bold=True), theme.TRACE)
        small = font(max(9, 13 * unit))
        if unit > 0.6:
            write(painter, head.adjusted(width + 6 * unit, 3 * unit, 0, 0), "bpm", small, theme.FAINT)
        if value.limits:
            write(
                painter, head.adjusted(0, 3 * unit, 0, 0), "{:g}–{:g}".format(*value.limits), small, theme.FAINT, RIGHT
            )
        number = QRectF(0, head.bottom(), box.width(), box.height() - head.bottom() - 6 * unit)
        if value.bpm is None:
            write(painter, number, DASHES, font(64 * unit, bold=True), theme.TRACE, CENTRE)
        else:
            write(painter, number, str(value.bpm), font(90 * unit, bold=True), theme.TRACE, CENTRE)


class AlarmList(Card[tuple[ShownAlarm, ...]]):
    """Every alarm, where the banner has room for one."""

    def draw(self, painter: QPainter, box: QRectF, value: tuple[ShownAlarm, ...]) -> None:
        plate(painter, box, theme.PANEL)
        size = min(max(10, box.width() / 16), 18)
        line = QRectF(PAD, 8, box.width() - 2 * PAD, 1.5 * size)
        write(painter, line, "ALARMS", font(0.85 * size, bold=True), theme.FAINT)
        line.adjust(10, 0, 0, 0)
        for alarm in value[: int((box.height() - line.bottom()) / (3.6 * size))]:
            line.translate(0, 2.1 * size)
            signal = theme.SIGNALS[alarm.priority]
            painter.fillRect(QRectF(PAD, line.top() + 2, 4, 2.7 * size), signal.colour)
            write(painter, line, alarm.words, font(size, bold=True), theme.TEXT)
            line.translate(0, 1.4 * size)
            write(painter, line, state_word(alarm) or alarm.reason, font(0.85 * size), theme.FAINT)


class Caption(Card[tuple[str, str]]):
    """Small print, at the left and at the right. The right has the first claim on the room."""

    def draw(self, painter: QPainter, box: QRectF, value: tuple[str, str]) -> None:
        box, lettering = box.adjusted(PAD, 0, -PAD, 0), font(0.54 * box.height())
        box.setRight(box.right() - write(painter, box, value[1], lettering, theme.FAINT, RIGHT) - PAD)
        write(painter, box, value[0], lettering, theme.FAINT)


class Notice(Card[str]):
    """A message about the source. It is wrapped, as its end holds the cure."""

    def draw(self, painter: QPainter, box: QRectF, value: str) -> None:
        lettering, flags = font(min(16, max(11, box.width() / 45))), theme.WRAPPED
        room = box.adjusted(2 * PAD, 0, -2 * PAD, 0)
        text = QFontMetricsF(lettering).boundingRect(room, flags, theme.printable(value))
        text.moveBottom(box.bottom() - 2 * PAD)
        plate(painter, text.adjusted(-PAD, -PAD / 2, PAD, PAD / 2), theme.PANEL, theme.FAINT)
        painter.setFont(lettering)
        painter.setPen(theme.TEXT)
        painter.drawText(text, flags, theme.printable(value))


def state_word(alarm: ShownAlarm) -> str:
    return "acknowledged" if alarm.acknowledged else "" if alarm.raised else "ended, not acknowledged"
