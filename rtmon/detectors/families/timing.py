"""A beat's place in the rhythm. Intervals are kept as logarithms of body seconds, so a difference is a ratio."""

import math
from typing import Annotated

from rtmon.arrays import Floats, Singles
from rtmon.detectors.clock import ANALYSIS_HZ
from rtmon.detectors.families.inputs import KIN_INPUTS
from rtmon.kernel import State, kernel

KEPT, FEW = 32, 8
EARLY, ABRUPT = math.log(0.86), math.log(0.89)  # a run starts so far under the sinus interval, and under the last
STEADY = 0.05  # two intervals within this are alike
SAME_P = 0.75  # the likeness from which a run's P wave is the sinus node's
# How many beats the sinus interval takes to follow: those on time, pauses after early ones, and runs.
FOLLOWS, FOLLOWS_PAUSES, FOLLOWS_SAME_P, FOLLOWS_OTHER_P = 4, 8, 16, 300
LONG_BEATS = 256


class Timing(State):
    intervals: Annotated[Floats, KEPT]  # the newest first
    conducted: Annotated[Floats, KEPT]  # those between two beats of the normal shape
    sorted: Annotated[Floats, KEPT]
    count: int
    conducted_count: int
    sinus: float  # the interval that the sinus node would keep
    long_mean: float
    run: int  # early beats in a row, up to this one
    run_jump: float  # into its first beat
    run_p: float  # the mean likeness of its P waves to the sinus one
    early_share: float
    last_conducted: bool
    last_p: float
    usual_p: float


@kernel
def describe(timing: Timing, rr: float, next_rr: float, conducted: bool, p: float, row: Singles) -> float:
    """Fills the beat's rhythm inputs and moves on. Gives the log of the sinus interval over `rr`, or 0 if unknown."""
    now, after = math.log(rr / ANALYSIS_HZ), math.log(next_rr / ANALYSIS_HZ)
    if not timing.count:
        timing.sinus = timing.long_mean = after if math.isnan(now) else now
    past, count, pairs, sinus, run = timing.intervals, timing.count, timing.conducted_count, timing.sinus, timing.run
    if not math.isnan(now):
        _follow(timing, now, conducted, p)
    few, many = _quantile(timing, past, min(count, FEW), 0, 0.5), _quantile(timing, past, count, 0, 0.5)
    usual = _quantile(timing, timing.conducted, min(pairs, 2 * FEW), 0, 0.5)
    unrest = _quantile(timing, timing.conducted, min(pairs, 2 * FEW), 1, 0.5)
    values = (
        now, after, sinus, now - sinus, after - sinus, after - now, now - past[0],
        math.log((rr + next_rr) / (2 * ANALYSIS_HZ)) - usual,
        now - few, now - many, now - usual, after - usual, now - timing.long_mean,
        now - _quantile(timing, past, count, 0, 0.85), now - _quantile(timing, past, min(count, FEW), 0, 1.0),
        now - _quantile(timing, past, count, 0, 0.15),
        past[0] - sinus, past[1] - sinus, past[2] - sinus, past[3] - sinus,
        math.log(unrest + 0.005) + 3, math.log(_quantile(timing, past, count, 1, 0.25) + 0.005) + 3,
        math.log(_quantile(timing, past, min(count, FEW), 1, 0.5) + 0.005) + 3,
        math.log(_quantile(timing, past, min(count, 2 * FEW), 2, 0.5) + 0.005) + 3,
        math.asinh((now - usual) / (unrest + 0.01)), math.asinh((now - past[0]) / (unrest + 0.01)),
        math.log(1 + timing.run), math.log(1 + run), timing.run_jump, timing.run_p, timing.early_share,
        timing.last_p, timing.usual_p, 1 / (1 + count), 1.0 * math.isnan(now), 1.0 * math.isnan(after),
    )  # fmt: skip
    for i, value in enumerate(values):
        row[KIN_INPUTS + i] = value
    if not math.isnan(now):
        timing.count = _push(past, count, now)
        if conducted and timing.last_conducted:
            timing.conducted_count = _push(timing.conducted, pairs, now)
    timing.last_conducted, timing.last_p = conducted, p
    timing.usual_p += conducted * (p - timing.usual_p) / FEW
    return 0.0 if math.isnan(now) else sinus - now


@kernel
def _follow(timing: Timing, now: float, conducted: bool, p: float) -> None:
    ahead, jump, was_early = now - timing.sinus, now - timing.intervals[0], timing.run > 0
    if ahead < EARLY and (was_early or jump < ABRUPT):
        timing.run += 1
        timing.run_jump = timing.run_jump if was_early else jump
        timing.run_p += (p - timing.run_p) / min(timing.run, FEW)
        beats = FOLLOWS_SAME_P if conducted and timing.run_p > SAME_P else FOLLOWS_OTHER_P
    else:
        timing.run, timing.run_jump, timing.run_p = 0, 0.0, 0.0
        beats = FOLLOWS_PAUSES if was_early or not conducted else FOLLOWS
        beats = min(beats, timing.count + 1) * (1 if timing.last_conducted or ahead < 0 or timing.count < FEW else 4)
    timing.sinus += min(max(ahead, -0.4), 0.4) / beats
    timing.long_mean += (now - timing.long_mean) / (LONG_BEATS if timing.count == KEPT else timing.count + 1)
    timing.early_share += ((timing.run > 0) - timing.early_share) / KEPT


@kernel
def _push(intervals: Floats, count: int, newest: float) -> int:
    for i in range(KEPT - 1, 0, -1):
        intervals[i] = intervals[i - 1] if count else newest
    intervals[0] = newest
    return min(count + 1, KEPT)


@kernel
def _quantile(timing: Timing, intervals: Floats, count: int, apart: int, share: float) -> float:
    """Of the newest intervals, or of the sizes of the differences between those so far apart; NaN if there are none."""
    values, count = timing.sorted, count - apart
    for i in range(count):
        values[i] = abs(intervals[i] - intervals[i + apart]) if apart else intervals[i]
    rank, found = int(share * (count - 1) + 0.5), -math.inf
    for i in range(count):
        below = 0
        for j in range(count):
            below += values[j] < values[i]
        found = max(found, values[i]) if below <= rank else found
    return found if count > 0 else math.nan
