"""Bursts of sharpness in a window, and which have a pulse's shape: out and back, steeply, within milliseconds."""

from typing import Annotated

import numpy as np

from rtmon.arrays import Floats
from rtmon.detectors.pacing.plan import MOST_ROWS, Plan
from rtmon.detectors.pacing.window import ByLead, Window, cosine, inner, line
from rtmon.kernel import State, kernel

MOST_BURSTS = 8
CALM = 2.2  # sharpness that noise seldom passes
BODY = 0.15  # a burst lasts while it keeps this share of its sharpness
RETURNED = 0.4  # of its height
LEAST_FALL = 0.4  # of its height, in twice the time of its rise: a pop or a blip jumps, and then drifts back
MOST_DRIFT = 0.5  # of its height, a row: on a steeper slope a mere bend would look like a pulse
RISES_OF_WIDTH = 3.0  # an amplifier that slows a pulse's edge widens it by so many times that edge
CONTRAST = 3.0  # of a burst's sharpness, to most of what follows it
SETTLED = 3.5 * np.sqrt(70 / 6)  # 3.5 σ of a fourth difference, in those of a second difference
FRESH = 1.5  # times the sharpness just before: ringing only falls, so this is a new burst
ALIKE = 0.9  # the cosine between the lobes of one pulse
CLIPPED, LEAST_LOBE_MV = 0.99, 0.5  # the cosine between a pulse and a lobe of this size that shows clipping
SOLO = 0.03  # no other lead shows this share of a fault in one lead


class Burst(State):
    start: int
    end: int  # of its body
    settled: int  # where its ringing has sunk into the noise
    onset: float
    sharpness: float
    rise: float  # the rows that its height would take at its steepest
    returns: bool  # it has a pulse's shape
    amplitude: float  # its height in the lead where that is largest
    height: ByLead
    lobe: ByLead  # room for its height at another row
    level: ByLead  # the line that the signal followed before it, at `start`
    slope: ByLead
    course: Annotated[Floats, MOST_ROWS]  # the signal less that line, along `height` and in units of it
    # What becomes of it:
    pulse: bool
    pattern: int  # its place in the bank, or -1


@kernel
def least_sharpness(live: int, familiar: bool) -> float:
    """What noise does not reach, in so many leads. Less will do for a pattern that has been seen before."""
    return 1 + 4.5 / np.sqrt(live) if familiar else 3 + 4 / np.sqrt(live)


@kernel
def measure(plan: Plan, window: Window, trigger: int, earliest: int, clean_from: int, burst: Burst) -> None:
    """Describes the burst that has begun by the row `trigger`. The rows before `clean_from` hold another."""
    start = trigger
    while start > earliest and window.sharpness[start - 1] > CALM:
        start -= 1
    burst.start = start = max(earliest, start - plan.lag // 2)
    burst.sharpness, burst.pulse, burst.pattern = 0.0, False, -1
    first = min(max(clean_from, start - plan.side), start - 1)
    for lead in range(plan.leads):
        level, slope = line(window, lead, first, start, start - 1.0)
        slope *= start - first == plan.side
        burst.level[lead], burst.slope[lead] = level + slope, slope
    burst.end = _body_end(plan, window, burst, trigger, trigger + int(plan.rise + plan.width))
    peak = _find_height(plan, window, burst)
    _trace(plan, window, burst)
    back = _follow(plan, window, burst, peak)
    if burst.returns:
        burst.sharpness = 0.0
        for i in range(start, back + 1):
            burst.sharpness = max(burst.sharpness, window.sharpness[i])
        burst.end = _body_end(plan, window, burst, back, back + 2 * int(plan.rise))
    burst.settled = _settle(plan, window, burst) if plan.resolved else burst.end
    if burst.returns and plan.resolved:
        _unclip(plan, window, burst, back)


@kernel
def _body_end(plan: Plan, window: Window, burst: Burst, row: int, limit: int) -> int:
    """The first row from `row` on that no sharp second difference needs for its explanation."""
    last, falling = row, burst.sharpness > 0
    for i in range(row, min(limit + 2 * plan.lag, window.size)):
        if falling and i > row + 2 * plan.lag and window.sharpness[i] > FRESH * _lately(plan, window, i):
            break
        burst.sharpness = max(burst.sharpness, window.sharpness[i])
        if window.sharpness[i] > max(CALM, BODY * burst.sharpness):
            last = i
        elif i - last >= plan.quiet:
            break
    return max(row, burst.start + 1, last + 1 - plan.lag - (not plan.resolved))


@kernel
def _lately(plan: Plan, window: Window, row: int) -> float:
    """The greatest sharpness just before a row."""
    most = 0.0
    for i in range(row - plan.lag - plan.quiet, row - plan.lag + 1):
        most = max(most, window.sharpness[i])
    return most


@kernel
def _lobe(plan: Plan, window: Window, burst: Burst, row: int, out: Floats) -> float:
    """Puts the burst's height at a row into `out`, and gives the largest."""
    largest = 0.0
    for lead in range(plan.leads):
        out[lead] = window.values[row, lead] - burst.level[lead] - burst.slope[lead] * (row - burst.start)
        largest = max(largest, abs(out[lead]) * (window.weight[lead] > 0))
    return largest


@kernel
def _find_height(plan: Plan, window: Window, burst: Burst) -> int:
    """Gives the peak's row. A filter may ring before a pulse, but a lobe in another pattern is the next pulse."""
    peak, best, returned = burst.start, -1.0, False
    for i in range(burst.start, min(burst.end + 1, window.size)):
        _lobe(plan, window, burst, i, burst.lobe)
        power = inner(plan, window, burst.lobe, burst.lobe)
        returned |= power < RETURNED**2 * best and burst.amplitude > plan.least_mv
        if power > best:
            if returned and abs(cosine(plan, window, burst.lobe, burst.height)) < ALIKE:
                break
            peak, best, returned = i, power, False
            burst.amplitude = _lobe(plan, window, burst, i, burst.height)
    return peak


@kernel
def _unclip(plan: Plan, window: Window, burst: Burst, back: int) -> None:
    """A clipped peak has lost its pattern. The largest lobe after it that is well under the rail still has it."""
    row, best = 0, LEAST_LOBE_MV
    for i in range(back, min(burst.end + 1, window.size)):
        largest = _lobe(plan, window, burst, i, burst.lobe)
        if best < largest < (1 - RETURNED) * burst.amplitude:
            row, best = i, largest
    if row:
        _lobe(plan, window, burst, row, burst.lobe)
        likeness = cosine(plan, window, burst.lobe, burst.height)
        if 1 - RETURNED < abs(likeness) < CLIPPED:
            for lead in range(plan.leads):
                burst.height[lead] = burst.lobe[lead] * np.sign(likeness) * burst.amplitude / best


@kernel
def _trace(plan: Plan, window: Window, burst: Burst) -> None:
    scale = 1 / inner(plan, window, burst.height, burst.height)
    level, slope = inner(plan, window, burst.height, burst.level), inner(plan, window, burst.height, burst.slope)
    for i in range(burst.start - plan.lag, min(burst.start + plan.longest + 6 * plan.lag, window.size)):
        along = inner(plan, window, burst.height, window.values[i])
        burst.course[i] = (along - level - slope * (i - burst.start)) * scale


@kernel
def _follow(plan: Plan, window: Window, burst: Burst, peak: int) -> int:
    """Judges the shape, and gives the row at which the burst has come back."""
    course, lag = burst.course, plan.lag
    up = peak
    while up > burst.start and course[up - 1] > RETURNED:
        up -= 1
    burst.onset = up - (course[up] - RETURNED) / max(course[up] - course[up - 1], 1 - RETURNED)
    climb = fall = 1e-9
    for i in range(burst.start, peak + 1):
        climb = max(climb, course[i] - course[i - lag])
    burst.rise = lag / climb
    stop = min(up + int(plan.width + RISES_OF_WIDTH * burst.rise) + 1, burst.start + plan.longest, window.size - lag)
    back = peak
    while back < stop and course[back] > RETURNED:
        back += 1
    drift = abs(inner(plan, window, burst.height, burst.slope)) / inner(plan, window, burst.height, burst.height)
    burst.returns = back < stop and burst.rise <= plan.rise and drift < MOST_DRIFT
    if burst.returns:
        for i in range(peak + 1, back + lag):
            fall = max(fall, course[max(peak, i - int(2 * burst.rise + 0.5))] - course[i])
        burst.returns = fall > LEAST_FALL
    return back


@kernel
def _settle(plan: Plan, window: Window, burst: Burst) -> int:
    """Ringing shows in a fourth difference, and even a large tail does not."""
    u, k = burst.course, plan.lag
    limit = SETTLED / np.sqrt(inner(plan, window, burst.height, burst.height))
    settled = burst.end
    for i in range(burst.end, min(burst.start + plan.longest, window.size - 4 * k)):
        if abs(u[i] - 4 * u[i + k] + 6 * u[i + 2 * k] - 4 * u[i + 3 * k] + u[i + 4 * k]) > limit:
            settled = i + 1
        elif i - settled >= plan.quiet:
            break
    return min(settled + plan.quiet, window.size)


@kernel
def stands_out(plan: Plan, window: Window, burst: Burst) -> bool:
    """Whether calm follows, as it does not where a burst of noise or a QRS begins."""
    first = burst.end + 2 * plan.lag
    calm = 0
    for i in range(first, window.size):
        calm += window.sharpness[i] < max(CALM, burst.sharpness / CONTRAST)
    return 2 * calm >= window.size - first


@kernel
def is_solo(plan: Plan, window: Window, burst: Burst) -> bool:
    """Whether one lead alone shows it, of three or more."""
    showing = 0
    for lead in range(plan.leads):
        height = abs(burst.height[lead])
        showing += height > SOLO * burst.amplitude and height * np.sqrt(window.weight[lead]) > CALM
    return window.moving >= 3 and showing < 2


@kernel
def find_later(plans: list[Plan], windows: list[Window], bursts: list[Burst]) -> int:
    """Measures the bursts that follow the first, and gives the count of all."""
    plan, window = plans[0], windows[0]
    count, least = 1, least_sharpness(window.live, True)
    row = bursts[0].end + plan.lag + (not plan.resolved)
    while row < window.size and count < MOST_BURSTS:
        if window.sharpness[row] > least and window.sharpness[row] > FRESH * _lately(plan, window, row):
            burst, last = bursts[count], bursts[count - 1]
            measure(plan, window, row, max(row - plan.lag, last.end), last.end, burst)
            if plan.resolved or (burst.returns and burst.amplitude >= plan.least_mv):
                last.settled = min(last.settled, burst.start)
                count += 1
                row = burst.end + plan.lag - plan.resolved
        row += 1
    return count
