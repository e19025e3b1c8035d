"""A small plot, drawn at once and keeping nothing: a panel has up to fourteen and the strips must not stall."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from PySide6.QtCore import QRectF
from PySide6.QtGui import QColor

from rtmon.display.canvas import CENTRE, RIGHT, Canvas, across, clock, cut_top, down, number
from rtmon.display.theme import veiled

Range = tuple[float, float]
_STEPS = (1.0, 2.0, 5.0, 10.0)
_TIME_STEPS = (5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 14_400, 21_600, 43_200, 86_400)
SMALL = 0.82  # the size of the ticks' lettering


class Axes:
    def __init__(self, canvas: Canvas, box: QRectF, xs: Range, ys: Range) -> None:
        self.canvas, self.box, self.xs, self.ys = canvas, box, xs, ys

    @classmethod
    def framed(cls, canvas: Canvas, box: QRectF, title: str, xs: Range, ys: Range, x_unit: str | None = "") -> "Axes":
        """With a title, a grid and ticks. An `x_unit` of "clock" is for a time, and None leaves those ticks out."""
        em, theme, box = canvas.em, canvas.theme, QRectF(box)
        canvas.text(cut_top(box, 1.7 * em), title, 0.88, theme.faint, bold=True)
        axes = cls(canvas, box.adjusted(3.0 * em, 0.4 * em, -0.4 * em, -(0.5 if x_unit is None else 1.4) * em), xs, ys)
        box = axes.box
        for tick in _ticks(ys, box.height() / (2.1 * em)):
            canvas.line(box.left(), y := axes.y(tick), box.right(), y, theme.raised)
            canvas.text(
                QRectF(box.left() - 4.4 * em, y - em, 4 * em, 2 * em), number(tick, "g"), SMALL, theme.faint, RIGHT
            )
        if x_unit is not None:
            axes._mark_x(x_unit)
        return axes

    def x(self, value: Any) -> Any:
        return self.box.left() + (value - self.xs[0]) * (self.box.width() / (self.xs[1] - self.xs[0]))

    def y(self, value: Any) -> Any:
        return self.box.bottom() - (value - self.ys[0]) * (self.box.height() / (self.ys[1] - self.ys[0]))

    def curve(self, x: ArrayLike, y: ArrayLike, colour: QColor, width: float = 1.0) -> None:
        """`y` may have a row for each of several curves."""
        rows = np.atleast_2d(np.asarray(y, float))
        points = np.full((2, len(rows), rows.shape[1] + 1), np.nan)
        points[0, :, :-1], points[1, :, :-1] = self.x(np.asarray(x, float)), self.y(rows)
        with self.clipped():
            x, y = np.clip(points.reshape(2, -1), -1e4, 1e4)
            self.canvas.curve(x, y, colour, width)

    def dots(self, x: ArrayLike, y: ArrayLike, colour: QColor, size: float) -> None:
        with self.clipped():
            self.canvas.dots(self.x(np.asarray(x, float)), self.y(np.asarray(y, float)), colour, size)

    def band(self, start: float, end: float, colour: QColor, opacity: float = 0.14) -> None:
        """Shades a stretch of x."""
        shaded = QRectF(self.x(start), self.box.top(), max(1, self.x(end) - self.x(start)), self.box.height())
        self.canvas.painter.fillRect(shaded.intersected(self.box), veiled(colour, opacity))

    def bar(self, start: float, end: float, value: float, colour: QColor) -> None:
        bar = QRectF(self.x(start), self.y(value), self.x(end) - self.x(start), self.y(0) - self.y(value))
        self.canvas.painter.fillRect(bar.normalized().intersected(self.box), colour)

    def level(self, value: float, colour: QColor, *, dashed: bool = False) -> None:
        if self.ys[0] <= value <= self.ys[1]:
            self.canvas.line(self.box.left(), self.y(value), self.box.right(), self.y(value), colour, dashed=dashed)

    def upright(self, value: float, colour: QColor, *, dashed: bool = False) -> None:
        if self.xs[0] <= value <= self.xs[1]:
            self.canvas.line(self.x(value), self.box.top(), self.x(value), self.box.bottom(), colour, dashed=dashed)

    def legend(self, entries: Sequence[tuple[str, QColor]]) -> None:
        """Above its right end."""
        em = self.canvas.em
        row = QRectF(self.box.left(), self.box.top() - 2.1 * em, self.box.width(), 1.7 * em)
        for words, colour in reversed(entries):
            row.setRight(row.right() - self.canvas.text(row, words, 0.88, colour, RIGHT, bold=True) - 0.7 * em)

    @contextmanager
    def clipped(self) -> Iterator[None]:
        self.canvas.painter.setClipRect(self.box.toAlignedRect().adjusted(-2, -2, 2, 2))
        yield
        self.canvas.painter.setClipping(False)

    def _mark_x(self, unit: str) -> None:
        canvas, box, em = self.canvas, self.box, self.canvas.em
        words: Callable[[float], str] = clock if unit == "clock" else lambda tick: number(tick, "g")
        row = QRectF(box.left(), box.bottom() + 2, box.width() + 0.4 * em, 1.3 * em)
        end = row.right() - (canvas.text(row, unit, SMALL, canvas.theme.faint, RIGHT) + 3 if unit != "clock" else 0)
        for tick in _ticks(self.xs, box.width() / ((6 if unit == "clock" else 3.6) * em), is_time=unit == "clock"):
            canvas.line(x := self.x(tick), box.top(), x, box.bottom(), canvas.theme.raised)
            if x + canvas.width(words(tick), SMALL) / 2 <= end:
                canvas.text(
                    QRectF(x - 3 * em, row.top(), 6 * em, row.height()), words(tick), SMALL, canvas.theme.faint, CENTRE
                )


def _ticks(span: Range, most: float, *, is_time: bool = False) -> list[float]:
    least = (span[1] - span[0]) / max(most, 2.5)
    steps = _TIME_STEPS if is_time else [step * 10.0 ** math.floor(math.log10(least)) for step in _STEPS]
    step = next((step for step in steps if step >= least), least)
    return [round(k * step, 9) for k in range(math.ceil(span[0] / step - 1e-9), math.floor(span[1] / step + 1e-9) + 1)]


def reach(values: ArrayLike, *held: float, margin: float = 0.06) -> Range:
    """A range that holds the finite values and those named besides."""
    every = np.append(np.asarray(values, float), held)
    every = every[np.isfinite(every)]
    low, high = (float(every.min()), float(every.max())) if len(every) else (0.0, 1.0)
    spare = margin * (high - low) if high - low > 1e-9 else 1.0
    return low - spare, high + spare


def cells(box: QRectF, count: int, shape: float, gap: float, *, by_column: bool = True) -> list[QRectF]:
    """The largest grid of so many cells whose width is near `shape` times their height. Twelve lie as on paper."""
    best = max(range(1, count + 1), key=lambda k: min(box.width() / k / shape, box.height() / math.ceil(count / k)))
    columns = 4 if count == 12 and by_column else best
    grid = [across(row, [1] * columns, gap) for row in down(box, [1] * math.ceil(count / columns), gap)]
    return [cell for line in (zip(*grid, strict=True) if by_column else grid) for cell in line][:count]


def square(box: QRectF, em: float) -> QRectF:
    """The part of a box in which a framed plot is as wide as it is high."""
    side = min(box.width() - 3.4 * em, box.height() - 3.5 * em)
    return QRectF(box.left(), box.top(), side + 3.4 * em, side + 3.5 * em)
