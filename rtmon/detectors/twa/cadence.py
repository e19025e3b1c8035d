"""Counts the heart's beats, which the detected beats may not do, so that even stays even."""

import math
from collections import deque
from statistics import median

REFRACTORY_S = 0.24  # of body time: nothing this near a usual beat is a second beat
MISSED_FROM = 0.6  # of an interval: so much more time than the beats account for holds a missed one
RECENT = 7


class Cadence:
    """A *usual* beat is of the dominant family and on time. Any other counts once the next shows that it was one."""

    def __init__(self, time_scale: float) -> None:
        self._refractory = REFRACTORY_S * time_scale
        self._intervals: deque[float] = deque(maxlen=RECENT)
        self._last_usual = self._pending = -math.inf
        self._others = 0  # counted since the last usual beat

    def other(self, t: float) -> int:
        """Takes a beat that is not usual, and gives how many such beats are now certain."""
        if t - self._last_usual < self._refractory:
            return 0
        certain, self._pending = int(self._pending > self._last_usual), t
        self._others += certain
        return certain

    def usual(self, t: float) -> tuple[int, float]:
        """Gives how many beats before it are yet to be counted, and its interval: NaN unless it follows a usual one."""
        seen = self._others + (self._last_usual < self._pending <= t - self._refractory)
        interval, by_time = t - self._last_usual, 0
        if self._intervals and interval < math.inf:
            by_time = int(interval / median(self._intervals) - MISSED_FROM)
        if not seen and interval < math.inf:
            self._intervals.append(interval)
        between, counted = max(seen, by_time), self._others
        self._last_usual, self._others = t, 0
        return between - counted, interval if not between and interval < math.inf else math.nan
