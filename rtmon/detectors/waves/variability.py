"""Heart rate variability in the time domain, from running sums."""

import math
from dataclasses import dataclass

NN50_S = 0.05
SEGMENT_S = 300


@dataclass(slots=True)
class _Moments:
    count: int = 0
    mean: float = 0.0
    squares: float = 0.0

    def add(self, value: float) -> None:
        self.count += 1
        step = value - self.mean
        self.mean += step / self.count
        self.squares += step * (value - self.mean)

    @property
    def sd(self) -> float:
        return math.sqrt(self.squares / (self.count - 1)) if self.count > 1 else math.nan


class Variability:
    def __init__(self) -> None:
        self._all, self._segment, self._segment_means, self._segment_sds = (_Moments() for _ in range(4))
        self._segment_end = SEGMENT_S
        self._last = math.nan
        self._steps = self._large_steps = 0
        self._step_squares = 0.0

    def add(self, t: float, nn: float) -> None:
        """Takes every beat. `nn` is NaN unless this beat and the one before are normal."""
        if t >= self._segment_end:
            self._end_segment(t)
        if math.isnan(nn):
            self._last = math.nan
            return
        self._all.add(nn)
        self._segment.add(nn)
        if (step := abs(nn - self._last)) >= 0:
            self._steps += 1
            self._large_steps += step > NN50_S
            self._step_squares += step * step
        self._last = nn

    def results(self) -> dict[str, float | None]:
        steps = self._steps or math.nan
        figures = {
            "mean_nn_ms": 1000 * self._all.mean if self._all.count else math.nan,
            "sdnn_ms": 1000 * self._all.sd,
            "rmssd_ms": 1000 * math.sqrt(self._step_squares / steps),
            "pnn50_percent": 100 * self._large_steps / steps,
            "sdann_ms": 1000 * self._segment_means.sd,
            "sdnn_index_ms": 1000 * self._segment_sds.mean if self._segment_sds.count else math.nan,
        }
        return {"intervals": self._all.count} | {k: None if math.isnan(v) else round(v, 1) for k, v in figures.items()}

    def _end_segment(self, t: float) -> None:
        """A segment counts if normal intervals fill half of it."""
        if self._segment.count * self._segment.mean >= SEGMENT_S / 2:
            self._segment_means.add(self._segment.mean)
            self._segment_sds.add(self._segment.sd)
        self._segment, self._segment_end = _Moments(), (int(t / SEGMENT_S) + 1) * SEGMENT_S
