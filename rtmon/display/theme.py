"""Colours and lettering."""

from typing import NamedTuple

from PySide6.QtCore import QRectF, Qt
from PySide6.QtGui import QColor, QFont, QFontMetricsF, QPainter

from rtmon.catalogue import Priority

BACKGROUND = QColor("#05080a")
VEIL = QColor("#b005080a")
PANEL = QColor("#10161b")
FINE_GRID, GRID = QColor("#0a1113"), QColor("#172428")
TRACE = QColor("#35f08a")
CALIBRATION = QColor("#6f8792")
TEXT, FAINT = QColor("#e8eef2"), QColor("#8b9ba6")
RED, YELLOW, CYAN = QColor("#e81c24"), QColor("#ffd60a"), QColor("#22d3ee")
PACING, MARK, ORIGIN = QColor("#ffffff"), QColor("#8ab4ff"), QColor("#c9a7ff")
BEATS = {"S": QColor("#8ab4ff"), "V": QColor("#ff9440"), "F": QColor("#f0a6ff"), "P": PACING}  # others are faint

LEFT, CENTRE, RIGHT = Qt.AlignmentFlag.AlignLeft, Qt.AlignmentFlag.AlignHCenter, Qt.AlignmentFlag.AlignRight
WRAPPED = Qt.AlignmentFlag.AlignCenter | Qt.TextFlag.TextWordWrap
MOST_LETTERS = 500


class Signal(NamedTuple):
    """How an alarm of one priority looks. The word is there for those who cannot tell the colours apart."""

    word: str
    colour: QColor
    ink: QColor
    flash_hz: float


SIGNALS: dict[Priority, Signal] = {
    "high": Signal("HIGH", RED, QColor("#ffffff"), 2.0),
    "medium": Signal("MEDIUM", YELLOW, BACKGROUND, 0.6),
    "low": Signal("LOW", CYAN, BACKGROUND, 0.0),
}


def font(pixels: float, bold: bool = False) -> QFont:
    made = QFont()
    made.setPixelSize(max(1, round(pixels)))
    made.setBold(bold)
    return made


def printable(text: str) -> str:
    """One line of bounded length, with no control character."""
    return "".join(letter if letter.isprintable() else " " for letter in text[:MOST_LETTERS])


def fitted(text: str, lettering: QFont, width: float, cut: Qt.TextElideMode = Qt.TextElideMode.ElideRight) -> str:
    """One printable line, cut short to a width."""
    return QFontMetricsF(lettering).elidedText(printable(text), cut, width)


def write(
    painter: QPainter, box: QRectF, text: str, lettering: QFont, colour: QColor, align: Qt.AlignmentFlag = LEFT
) -> float:
    """Draws a line as plain text, never as markup, and gives its width."""
    line = fitted(text, lettering, box.width())
    painter.setFont(lettering)
    painter.setPen(colour)
    painter.drawText(box, align | Qt.AlignmentFlag.AlignVCenter | Qt.TextFlag.TextDontClip, line)
    return QFontMetricsF(lettering).horizontalAdvance(line)


def plate(painter: QPainter, box: QRectF, fill: QColor, edge: QColor | None = None) -> None:
    painter.setPen(edge or fill)
    painter.setBrush(fill)
    painter.drawRoundedRect(box.adjusted(0.5, 0.5, -0.5, -0.5), 5, 5)
