"""Line plots as inline SVG."""

import math
from collections.abc import Sequence
from html import escape
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

WIDTH, HEIGHT, LEFT, BELOW, MARGIN = 340, 280, 48, 40, 12
MOST_POINTS = 400


class Line(NamedTuple):
    kind: str  # its class in the style sheet
    x: ArrayLike
    y: ArrayLike
    dot: int | None = None  # the point to mark


class Axis(NamedTuple):
    title: str
    most: float  # it starts at 0
    least_step: float = 0.0

    def ticks(self) -> list[float]:
        """Round numbers, of which the last is the axis's end."""
        rough = max(self.most / 5, self.least_step, 1e-9)
        power = 10.0 ** math.floor(math.log10(rough))
        step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough - 1e-12)
        return [step * number for number in range(max(1, math.ceil(self.most / step - 1e-9)) + 1)]


def plot(title: str, across: Axis, up: Axis, lines: Sequence[Line]) -> str:
    xs, ys, right, bottom = across.ticks(), up.ticks(), WIDTH - MARGIN, HEIGHT - BELOW

    def place(x: ArrayLike, y: ArrayLike) -> list[list[float]]:
        at = np.interp(np.array(x), (0, xs[-1]), (LEFT, right)), np.interp(np.array(y), (0, ys[-1]), (bottom, MARGIN))
        return np.column_stack(at).round(1).tolist()

    parts = [f'<svg viewBox="0 0 {WIDTH} {HEIGHT}" role="img"><title>{escape(title)}</title>']
    for tick, (x, _) in zip(xs, place(xs, xs), strict=True):
        parts.append(f'<path class="grid" d="M{x} {MARGIN}V{bottom}"/><text x="{x}" y="{bottom + 15}">{tick:g}</text>')
    for tick, (_, y) in zip(ys, place(ys, ys), strict=True):
        parts.append(f'<path class="grid" d="M{LEFT} {y}H{right}"/>')
        parts.append(f'<text class="left" x="{LEFT - 5}" y="{y + 4:.1f}">{tick:g}</text>')
    parts.append(f'<text x="{(LEFT + right) / 2}" y="{HEIGHT - 6}">{escape(across.title)}</text>')
    parts.append(f'<text transform="translate(12 {(MARGIN + bottom) / 2}) rotate(-90)">{escape(up.title)}</text>')
    parts += [_line(line, place(line.x, line.y)) for line in lines]
    return "".join(parts) + "</svg>"


def _line(line: Line, points: list[list[float]]) -> str:
    shown = [*points[: -1 : math.ceil(len(points) / MOST_POINTS)], points[-1]]
    path = f'<polyline class="{line.kind}" points="{" ".join(f"{x},{y}" for x, y in shown)}"/>'
    if line.dot is None:
        return path
    return path + '<circle class="{}" cx="{}" cy="{}" r="3.5"/>'.format(line.kind, *points[line.dot])
