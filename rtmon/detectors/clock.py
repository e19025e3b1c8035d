"""The monitor's time: the count of input rows, the analysis rate, and the grid on which decisions fall.

Whatever the input's rate, analyses see ANALYSIS_HZ samples to a second of *body time*, which is an adult's time: a
rabbit's signal is sampled faster, by its profile's time scale. So one set of windows and limits serves every profile.
"""

import math
from dataclasses import dataclass

ANALYSIS_HZ = 250
STEP_HZ = ANALYSIS_HZ // 2
_SLACK = 1e-6  # of a step, so that rounding never moves a time that lies on the grid


def samples(body_ms: float) -> int:
    """Analysis samples in so much body time."""
    return round(body_ms * ANALYSIS_HZ / 1000)


def steps(body_ms: float) -> int:
    """Steps of the grid in so much body time."""
    return round(body_ms * STEP_HZ / 1000)


@dataclass(frozen=True, slots=True)
class Clock:
    fs: float
    time_scale: float

    @property
    def rate(self) -> float:
        """Analysis samples in a second of signal. Sample `i` lies at `i / rate` seconds, with no delay."""
        return ANALYSIS_HZ / self.time_scale

    @property
    def step_rate(self) -> float:
        return STEP_HZ / self.time_scale

    def step_reached(self, rows: int) -> int:
        """The last step that so many input rows reach."""
        return int(rows * STEP_HZ / (self.fs * self.time_scale) + _SLACK)

    def time_of(self, step: int) -> float:
        return round(step / self.step_rate * 1e6) / 1e6

    def on_grid(self, seconds: float) -> float:
        """The first grid point at or after a time: the `at` of what is known by then."""
        return self.time_of(math.ceil(seconds * self.step_rate - _SLACK))
