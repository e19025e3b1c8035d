"""What the RR intervals say: whether the rhythm is irregular, and the time-domain measures of its variability."""

import math
from collections import deque
from dataclasses import dataclass

KEPT = 24  # intervals by which the rhythm is judged
LEAST_JUDGED = 5
PATTERNS = 3  # a rhythm that repeats within so many beats, as trigeminy does, is not irregular
RAISE_SHARE, CLEAR_SHARE = 0.7, 0.5
NN50_S = 0.05
SEGMENT_S = 300
MOST_NN_CHANGE = 0.3  # from the recent mean; past it a beat was missed or mislabelled
_MASK = (1 << KEPT) - 1


class Irregularity:
    """The rhythm is irregular while most intervals differ from each of the three before them."""

    def __init__(self, least_change: float) -> None:
        self.irregular = False
        self._least_change = least_change
        self._recent: deque[float] = deque(maxlen=PATTERNS)
        self._changes = [0] * PATTERNS  # by lag, a bit for each interval
        self._count = 0

    def add(self, rr: float) -> None:
        """Takes an interval that touches no ventricular beat."""
        limit, changes, share = self._least_change * rr, self._changes, 1.0
        for lag, before in enumerate(self._recent):
            changes[lag] = (changes[lag] << 1 | (abs(rr - before) > limit)) & _MASK
            share = min(share, changes[lag].bit_count() / min(self._count - lag, KEPT))
        self._recent.appendleft(rr)
        self._count += 1
        self.irregular = self._count >= LEAST_JUDGED and share >= (CLEAR_SHARE if self.irregular else RAISE_SHARE)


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
    """Running sums over the intervals between two normal beats."""

    def __init__(self) -> None:
        self._all, self._segment, self._segment_means, self._segment_sds = (_Moments() for _ in range(4))
        self._segment_end = SEGMENT_S
        self._last = math.nan
        self._steps = self._large_steps = 0
        self._step_squares = 0.0

    def add(self, t: float, nn: float, usual_rr: float) -> None:
        """Takes every beat. `nn` is NaN unless this beat and the one before are normal."""
        if t >= self._segment_end:
            self._end_segment(t)
        if not abs(nn - usual_rr) <= MOST_NN_CHANGE * usual_rr:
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
