"""Bursts of sharpness in a window, and which of them have a pulse's shape: out and back, steeply, within milliseconds."""

from typing import Annotated

import numpy as np

from rtmon.arrays import Floats
from rtmon.detectors.pacing.plan import MOST_ROWS, Plan
from rtmon.detectors.pacing.window import ByLead, Window, inner, line
from rtmon.kernel import State, kernel

MOST_BURSTS = 8
CALM = 2.2  # sharpness that noise seldom passes
BODY = 0.15  # a burst lasts while it keeps this share of its sharpness
RETURNED = 0.4  # of its height
LEAST_FALL = 0.15  # of the rise's steepness: an electrode's pop jumps, and then drifts back
RISES_OF_WIDTH = 3.0  # an amplifier that slows a pulse's edge widens it by so many times that edge
CONTRAST = 3.0  # of a burst's sharpness, to most of what follows it, and to the ringing that it interrupts
SETTLED = 3.5 * np.sqrt(70 / 6)  # 3.5 σ of a fourth difference, in those of a second difference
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
def measure(plan: Plan, window: Window, trigger: int, earliest: int, burst: Burst) -> None:
    """Describes the burst that has begun by the row `trigger`."""
    start = trigger
    while start > earliest and window.sharpness[start - 1] > CALM:
        start -= 1
    burst.start = max(earliest, start - plan.lag // 2)
    burst.sharpness, burst.pulse, burst.pattern = 0.0, False, -1
    edge_end = _body_end(plan, window, burst, trigger, trigger + int(plan.rise + plan.width))
    peak = _find_height(plan, window, burst, edge_end)
    _trace(plan, window, burst)
    back = _follow(plan, window, burst, peak)
    burst.end = _body_end(plan, window, burst, back, back + 2 * int(plan.rise)) if burst.returns else edge_end
    burst.settled = _settle(plan, window, burst) if plan.resolved else burst.end


@kernel
def _body_end(plan: Plan, window: Window, burst: Burst, row: int, limit: int) -> int:
    """The first row from `row` on that no sharp second difference needs for its explanation."""
    last = row
    for i in range(row, min(limit + 2 * plan.lag, window.size)):
        burst.sharpness = max(burst.sharpness, window.sharpness[i])
        if window.sharpness[i] > max(CALM, BODY * burst.sharpness):
            last = i
        elif i - last >= plan.quiet:
            break
    return max(row, burst.start + 1, last + 1 - plan.lag - (not plan.resolved))


@kernel
def _find_height(plan: Plan, window: Window, burst: Burst, stop: int) -> int:
    for lead in range(plan.leads):
        burst.level[lead], burst.slope[lead] = line(window, lead, burst.start - plan.side, burst.start, burst.start)
    peak, best = burst.start, 0.0
    for i in range(burst.start, min(stop + 1, window.size)):
        total = 0.0
        for lead in range(plan.leads):
            away = window.values[i, lead] - burst.level[lead] - burst.slope[lead] * (i - burst.start)
            total += window.weight[lead] * away * away
        if total > best:
            peak, best = i, total
    burst.amplitude = 0.0
    for lead in range(plan.leads):
        burst.height[lead] = window.values[peak, lead] - burst.level[lead] - burst.slope[lead] * (peak - burst.start)
        if window.weight[lead]:
            burst.amplitude = max(burst.amplitude, abs(burst.height[lead]))
    return peak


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
    burst.returns = back < stop and burst.rise <= plan.rise
    if burst.returns:
        for i in range(peak + 1, back + lag):
            fall = max(fall, course[i - lag] - course[i])
        burst.returns = fall > LEAST_FALL * climb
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
    return min(settled + k, window.size)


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
def find_later(plan: Plan, window: Window, bursts: list[Burst]) -> int:
    """Measures the bursts that follow the first, and gives the count of all."""
    count, least = 1, least_sharpness(window.live, True)
    row = bursts[0].end + 2 * plan.lag
    while row < window.size and count < MOST_BURSTS:
        if window.sharpness[row] > least and window.sharpness[row] > CONTRAST / 2 * _lately(plan, window, row):
            burst = bursts[count]
            measure(plan, window, row, max(row - plan.lag, bursts[count - 1].end), burst)
            if plan.resolved or (burst.returns and burst.amplitude >= plan.least_mv):
                bursts[count - 1].settled = min(bursts[count - 1].settled, burst.start)
                count += 1
                row = burst.end + 2 * plan.lag - 1
        row += 1
    return count


@kernel
def _lately(plan: Plan, window: Window, row: int) -> float:
    """The greatest sharpness just before a row."""
    most = 0.0
    for i in range(row - 2 * plan.lag - plan.quiet, row - plan.lag + 1):
        most = max(most, window.sharpness[i])
    return most
