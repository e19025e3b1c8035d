"""Matches found times with true ones, and counts."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

BEAT_TOLERANCE_S = 0.15


def percent(part: float, whole: float) -> float:
    return 100 * part / whole if whole else math.nan


@dataclass(frozen=True)
class Tally:
    found: float = 0
    missed: float = 0
    false: float = 0

    @classmethod
    def total(cls, tallies: Iterable["Tally"]) -> "Tally":
        return cls(*np.sum([(t.found, t.missed, t.false) for t in tallies], axis=0))

    @property
    def sensitivity(self) -> float:
        return percent(self.found, self.found + self.missed)

    @property
    def predictivity(self) -> float:
        return percent(self.found, self.found + self.false)

    @property
    def f1(self) -> float:
        return percent(2 * self.found, 2 * self.found + self.missed + self.false)

    def __str__(self) -> str:
        return f"F1 {self.f1:6.2f} %  sensitivity {self.sensitivity:6.2f} %  predictivity {self.predictivity:6.2f} %"


def match(truth: np.ndarray, found: np.ndarray, tolerance: float = BEAT_TOLERANCE_S) -> dict[int, int]:
    """Pairs indices one to one, the closest first."""
    order = np.argsort(found, kind="stable")
    lows = np.searchsorted(found[order], truth - tolerance)
    highs = np.searchsorted(found[order], truth + tolerance, side="right")
    near = [(abs(found[j] - t), i, j) for i, t in enumerate(truth) for j in order[lows[i] : highs[i]]]
    pairs, taken = {}, set()
    for _, i, j in sorted(near):
        if i not in pairs and j not in taken:
            pairs[i] = j
            taken.add(j)
    return pairs


def inside(times: np.ndarray, spans: Sequence[tuple[float, float]]) -> np.ndarray:
    mask = np.zeros(len(times), bool)
    for start, stop in spans:
        mask |= (times >= start) & (times < stop)
    return mask


def tally(
    truth: np.ndarray, found: np.ndarray, skip: Sequence[tuple[float, float]] = (), tolerance: float = BEAT_TOLERANCE_S
) -> Tally:
    pairs = match(truth, found, tolerance)
    hit, scored = np.isin(np.arange(len(truth)), list(pairs)), ~inside(truth, skip)
    unmatched = ~np.isin(np.arange(len(found)), list(pairs.values()))
    return Tally((hit & scored).sum(), (~hit & scored).sum(), (unmatched & ~inside(found, skip)).sum())
