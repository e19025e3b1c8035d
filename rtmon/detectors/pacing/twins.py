"""Two pulses at once, as a VV delay of 0 gives. Each has a tail of its own, whose pattern its blip shows."""

from itertools import combinations
from typing import Any

import numpy as np

from rtmon.arrays import Floats
from rtmon.detectors.pacing.bursts import MOST_BURSTS
from rtmon.detectors.pacing.judging import MIXED_ALIKE, MIXED_SHARE

MOST_ALIKE = 0.95  # the cosine between two patterns that can be told apart


def part_twins(weight: Floats, bursts: Any, count: int) -> bool:
    """Makes two bursts of the first, a mixed one, if two of the later ones are its blips."""
    scale, heights, amplitudes = np.sqrt(weight), bursts["height"], bursts["amplitude"]
    plane, units = _unit(np.array([heights[0], bursts["other"][0]]) * scale), _unit(heights[:count] * scale)
    inside = ((units @ plane.T) ** 2).sum(axis=1) > MIXED_ALIKE**2
    blips = np.flatnonzero(inside & (amplitudes[:count] < MIXED_SHARE * amplitudes[0])).tolist()
    pair = next(([a, b] for a, b in combinations(blips, 2) if abs(units[a] @ units[b]) < MOST_ALIKE), None)
    if pair is None or count == MOST_BURSTS:
        return False
    patterns = heights[pair] * (amplitudes[0] / amplitudes[pair])[:, None]
    bursts[1 : count + 1] = bursts[:count]
    heights[:2], bursts["pulse"][1], bursts["pattern"][1] = patterns, False, -1
    return True


def _unit(rows: Floats) -> Floats:
    return rows / np.sqrt((rows**2).sum(axis=1, keepdims=True) + 1e-30)
