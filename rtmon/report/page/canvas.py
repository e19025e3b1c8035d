"""A drawing whose unit is a millimetre of the printed page."""

import numpy as np
from markupsafe import Markup
from numpy.typing import ArrayLike

from rtmon.report.page.markup import tag

PAGE_MM = 256  # fits across A4 and Letter, and holds ten seconds at 25 mm/s
STEPS_A_MM = 20


class Canvas:
    """A style is classes of style.css, with dots between them. y runs down."""

    def __init__(self, width: float, height: float) -> None:
        self.width, self.height = width, height
        self.parts: list[Markup] = []

    def path(self, style: str, steps: str) -> None:
        if steps:
            self.parts.append(tag(f"path.{style}", d=steps))

    def polyline(self, style: str, x: ArrayLike, y: ArrayLike) -> None:
        """It is broken where y is NaN."""
        self.path(style, "".join(_steps(*run) for run in _runs(np.asarray(x, float), np.asarray(y, float))))

    def rule(self, style: str, x0: float, y0: float, x1: float, y1: float) -> None:
        self.path(style, f"M{x0:.2f} {y0:.2f}L{x1:.2f} {y1:.2f}")

    def boxes(self, style: str, x0: ArrayLike, y0: ArrayLike, x1: ArrayLike, y1: ArrayLike) -> None:
        corners = np.column_stack(np.broadcast_arrays(*map(np.atleast_1d, (x0, y0, x1, y1))))
        shapes = (f"M{a:.2f} {b:.2f}H{c:.2f}V{d:.2f}H{a:.2f}z" for a, b, c, d in corners[np.isfinite(corners).all(1)])
        self.path(style, "".join(dict.fromkeys(shapes)))

    def spots(self, style: str, x: ArrayLike, y: ArrayLike) -> None:
        points = np.column_stack([np.asarray(x), np.asarray(y)])
        self.path(style, "".join(dict.fromkeys(f"M{a:.1f} {b:.1f}h0" for a, b in points[np.isfinite(points).all(1)])))

    def text(self, style: str, x: float, y: float, words: str) -> None:
        self.parts.append(tag(f"text.{style}", words, x=float(x), y=float(y)))

    def svg(self, described: str) -> Markup:
        size = {"viewBox": f"0 0 {self.width:g} {self.height:g}", "width": f"{self.width:g}mm"}
        return tag("svg", self.parts, role="img", aria_label=described, **size)


def _runs(x: np.ndarray, y: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    edges = np.flatnonzero(np.diff(np.isfinite(x + y), prepend=False, append=False))
    return [(x[first:stop], y[first:stop]) for first, stop in edges.reshape(-1, 2)]


def _steps(x: np.ndarray, y: np.ndarray) -> str:
    """Relative, and so short, but from rounded places, so that no error adds up."""
    places = np.rint(np.column_stack([x, y]) * STEPS_A_MM)
    steps = " ".join(f"{step:g}" for step in (np.diff(places, axis=0) / STEPS_A_MM).ravel().tolist()) or "0 0"
    steps = f" {steps}".replace(" 0.", " .").replace(" -0.", "-.").replace(" -", "-")
    return f"M{places[0, 0] / STEPS_A_MM:g} {places[0, 1] / STEPS_A_MM:g}l{steps}"
