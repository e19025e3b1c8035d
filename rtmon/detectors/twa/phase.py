"""When, within a window, alternans turned over, began and ended."""

import math
from functools import cache

import numpy as np

from rtmon.arrays import Flags, Floats, Ints, Singles

BLOCK = 4  # beats; in their sum, breathing at a quarter of the heart rate cancels
REVERSAL, REVERSAL_AT_BAD_BEAT = 4.0, 2.5  # the score that alternans needs on each side
EDGE_GAIN = 8.0  # in squared scores: how much better a part of the window must fit than all of it
_LEAST_SPREAD = 1e-4


def reversal(shares: Singles, usual: Flags) -> int | None:
    """The first row of the new phase, if `Window.shares` shows alternans of opposite signs before and after one."""
    if not len(shares):
        return None
    count = shares.shape[1]
    values = shares.transpose(1, 0, 2).reshape(count, -1)
    sums = np.cumsum(values / _spread(values), axis=0)
    before = sums[BLOCK - 1 : -BLOCK]
    after = sums[-1] - before
    opposed = np.einsum("nv,nv->n", before, after)
    best = int(opposed.argmin())
    if opposed[best] >= 0:
        return None
    row, before, after = BLOCK + best, before[best], after[best]
    weaker = np.minimum(np.abs(before) / np.sqrt(row), np.abs(after) / np.sqrt(count - row))[before * after < 0].max()
    return row if weaker >= (REVERSAL if usual[row - BLOCK : row + BLOCK].all() else REVERSAL_AT_BAD_BEAT) else None


def extent(values: Singles) -> tuple[int, int]:
    """The first and last row of alternans, from what each beat says of it. It is taken to fill the window if it may."""
    sums = np.zeros(len(values) + 1)
    np.cumsum(values / _spread(values), out=sums[1:])
    starts, stops, gains = _spans(len(values))
    best = (np.maximum(sums[stops] - sums[starts], 0) ** 2 / (stops - starts) + gains).argmax()
    return int(starts[best]), int(stops[best]) - 1


@cache
def _spans(count: int) -> tuple[Ints, Ints, Floats]:
    starts, stops = BLOCK * np.array(np.triu_indices(count // BLOCK + 1, 1))
    return starts, stops, EDGE_GAIN * (starts == 0) + EDGE_GAIN * (stops == count)


def _spread(values: Singles) -> Singles:
    """One beat's noise, from the steps between blocks, which alternans hardly adds to."""
    steps = _steps(len(values)) @ values
    return np.abs(steps).sum(axis=0) * (math.sqrt(math.pi / 4 / BLOCK) / len(steps)) + _LEAST_SPREAD


@cache
def _steps(count: int) -> Singles:
    return np.diff(np.eye(count // BLOCK, dtype=np.float32), axis=0).repeat(BLOCK, axis=1)
