"""A sender's true rate, by the host's clock."""

from collections import deque
from statistics import median

SLOT_S = 0.5
SHORTEST_S = 4.0  # of arrivals, before a rate is given
LONGEST_S = 30.0
STEADINESS, FEWEST_SLOPES = 0.03, 6  # until the window is full, a rate needs so many slopes this near to it
AGREEMENT = 0.01  # of a slope over a long span with those over short ones
USUAL_RATES = (50, 100, 125, 128, 200, 250, 256, 360, 400, 500, 512, 1000, 1024, 2000, 2048, 4000, 5000, 8000, 10_000)
USUAL_TOLERANCE = 0.002  # about the error of the shortest measurement, through a USB adapter


class RateMeter:
    """Packets can be late but never early, so it fits a line through the most punctual arrival of each slot."""

    def __init__(self) -> None:
        self.fs: float | None = None
        self._points: deque[tuple[float, int]] = deque(maxlen=round(LONGEST_S / SLOT_S))
        self._best: tuple[float, int] | None = None
        self._slot_end = 0.0
        self._slope = 0.0

    def add(self, now: float, rows: int) -> None:
        """Notes that by `now` the sender had made `rows` rows."""
        if self._best is None or now >= self._slot_end:
            self._close_slot()
            self._best, self._slot_end = (now, rows), now + SLOT_S
        elif rows - self._best[1] >= (now - self._best[0]) * self._slope:
            self._best = now, rows

    def interrupt(self) -> None:
        """Forgets the arrivals so far, because an unknown number of rows was lost. The last rate stands meanwhile."""
        self._points.clear()
        self._best = None

    def _close_slot(self) -> None:
        if self._best is None:
            return
        self._points.append(self._best)
        points = list(self._points)
        if len(points) < 2:
            return
        short = _slopes(points, max(1, len(points) // 4))  # one pause spoils too few of these to matter
        rough = median(short)
        exact = [slope for slope in _slopes(points, (len(points) + 1) // 2) if abs(slope - rough) < AGREEMENT * rough]
        self._slope = median(exact) if exact else rough
        if len(points) == self._points.maxlen or _is_steady(points, short, rough):
            self.fs = self._slope


def _is_steady(points: list[tuple[float, int]], slopes: list[float], middle: float) -> bool:
    """Whether a short measurement can be believed. A backlog that drains after a stall looks like a high rate."""
    near = sum(abs(slope - middle) < STEADINESS * middle for slope in slopes)
    (overall,) = _slopes(points, len(points) - 1)
    long_enough = points[-1][0] - points[0][0] >= SHORTEST_S
    return long_enough and near >= max(FEWEST_SLOPES, len(slopes) / 2) and abs(overall - middle) < STEADINESS * middle


def _slopes(points: list[tuple[float, int]], apart: int) -> list[float]:
    return [(n1 - n0) / (t1 - t0) for (t0, n0), (t1, n1) in zip(points, points[apart:], strict=False)]


def tidy_rate(fs: float) -> float:
    """The usual rate that a measurement cannot be told from, or else the measurement to four digits."""
    usual = min(USUAL_RATES, key=lambda rate: abs(rate - fs))
    return float(usual) if abs(usual - fs) <= USUAL_TOLERANCE * usual else float(f"{fs:.4g}")
