"""From any rate to the analysis rate, by a polyphase windowed sinc, with missing and flat stretches bridged."""

import math
from functools import lru_cache

import numpy as np

from rtmon.arrays import Bytes, Floats
from rtmon.detectors.subkernel import subkernel, vector_subkernel
from rtmon.kernel import State

HALF_WIDTH = 3  # of the sinc, in samples of the lower of the two rates
CUTOFF = 0.44  # of the analysis rate, when decimating
KAISER_BETA = 4.5
PHASES_A_SAMPLE = 256  # of the analysis rate: times are right to 8 µs


class Bridge(State):
    """Keeps one lead continuous. After a stretch off, it goes on from the level where it stopped, with no step."""

    last: float
    offset: float
    still: int  # rows since the value last changed
    missing: int  # rows missing in a row
    off: bool


@lru_cache(maxsize=32)
def design(ratio: float) -> Floats:
    """Taps by phase, for `ratio` input rows an analysis sample. Row `p` interpolates `p / (rows - 1)` of a row on."""
    half, phases = math.ceil(HALF_WIDTH * max(ratio, 1)), math.ceil(PHASES_A_SAMPLE / ratio)
    distance = np.arange(1 - half, half + 1) - np.linspace(0, 1, phases + 1)[:, None]
    window = np.i0(KAISER_BETA * np.sqrt(np.maximum(0, 1 - (distance / half) ** 2)))
    taps = np.sinc(distance * (2 * CUTOFF / ratio if ratio > 1 else 1)) * window
    return taps / taps.sum(axis=1, keepdims=True)


@subkernel
def bridge(state: Bridge, rows: Floats, lead: int, out: Floats, off: Bytes, most_missing: int, most_still: int) -> None:
    """Copies a lead's column, holding the last value through missing rows, and flags where the lead is off."""
    last, offset, still, missing, is_off = state.last, state.offset, state.still, state.missing, state.off
    for i in range(len(rows)):
        value = rows[i, lead]
        if np.isnan(value):
            missing += 1
            is_off |= missing > most_missing
        else:
            still = still + 1 if value == last else 0
            if is_off and still < most_still:
                offset += value - last
            last, missing, is_off = value, 0, still >= most_still
        out[i] = last - offset
        off[i] = is_off
    state.last, state.offset, state.still, state.missing, state.off = last, offset, still, missing, is_off


@vector_subkernel
def interpolate(taps: Floats, held: Floats, row: int, fraction: float) -> float:
    """The signal at `row + fraction`."""
    phase = np.uint64(fraction * (len(taps) - 1) + 0.5)
    first = np.uint64(row + 1 - taps.shape[1] // 2)
    total = 0.0
    for tap in range(np.uint64(taps.shape[1])):
        total += taps[phase, tap] * held[first + tap]
    return total
