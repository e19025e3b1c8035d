"""The average beat of a few seconds, and the average of those over a whole run."""

import math
from statistics import median

import numpy as np

from rtmon.arrays import Flags, Floats, Singles
from rtmon.detectors.beat import WINDOW, AlignedBeat
from rtmon.detectors.waves.amplitudes import Lead, amplitudes
from rtmon.detectors.waves.findings import Timing
from rtmon.kernel import vector_kernel


class Group:
    """Beats of one family and label."""

    def __init__(self, leads: int) -> None:
        self.points: list[list[float]] = []
        self._sums = np.zeros((leads, WINDOW), np.float32)
        self._counts = np.zeros((leads, 1), np.float32)

    def add(self, beat: AlignedBeat, points: list[float]) -> None:
        self.points.append(points)
        _add(beat.samples, beat.usable, self._sums, self._counts)

    def average(self) -> tuple[list[float], Floats]:
        """The median points, without the waves that most beats lack, and the amplitudes of the mean beat."""
        known = [[value for value in point if value == value] for point in zip(*self.points, strict=True)]
        points = [median(values) if 2 * len(values) >= len(self.points) else math.nan for values in known]
        return points, amplitudes(
            self._sums / np.where(self._counts, self._counts, np.float32("nan")), np.array(points)
        )


class Total:
    """Means of the groups' figures, weighted by their beats. A figure that most beats lack is NaN."""

    def __init__(self, leads: int) -> None:
        self.beats = self.irregular_beats = 0
        self._sums, self._counts = np.zeros((2, len(Timing._fields) + leads * len(Lead._fields)))

    def add(self, timing: Timing, table: Floats, beats: int, irregular: bool) -> None:
        values = np.concatenate((timing, table.ravel()))
        known = values == values
        self._sums[known] += beats * values[known]
        self._counts += beats * known
        self.beats += beats
        self.irregular_beats += beats * irregular

    def average(self) -> tuple[Timing, Floats]:
        means = self._sums / np.where(2 * self._counts >= self.beats, self._counts, np.nan)
        split = len(Timing._fields)
        return Timing(*means[:split].tolist()), means[split:].reshape(-1, len(Lead._fields))


@vector_kernel
def _add(window: Singles, usable: Flags, sums: Singles, counts: Singles) -> None:
    for lead in range(len(window)):
        if usable[lead]:
            counts[lead, 0] += 1
            for i in range(WINDOW):
                sums[lead, i] += window[lead, i]
