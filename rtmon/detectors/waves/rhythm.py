"""What the RR intervals say: their recent mean, whether the rhythm is irregular, and which of them are normal."""

import math
from collections import deque

from rtmon.detectors.beat import AlignedBeat
from rtmon.detectors.waves.variability import Variability

RECENT = 8  # intervals in the usual RR
# An interval is a pause if it is so many times the third longest of those before it, or so long in body time.
PAUSE_RATIO, PAUSE_RANK, PAUSE_S = 1.75, 3, 4.0
KEPT = 32  # intervals by which the rhythm is judged
LEAST_JUDGED = 5
PATTERNS = 3  # a rhythm that repeats within so many beats, as trigeminy does, is not irregular
RAISE_SHARE, CLEAR_SHARE = 0.62, 0.42
SINUS_LEEWAY = 5  # times the least change, for a beat with a P wave: breathing moves the sinus rate too
MOST_NN_CHANGE = 0.3  # from the usual RR; past it a beat was missed or mislabelled
_MASK = (1 << KEPT) - 1


class Rhythm:
    """It is irregular while most intervals differ from each of the three before them, ventricular beats apart."""

    def __init__(self, least_change: float, time_scale: float) -> None:
        self.irregular = False
        self.usual_rr = math.nan
        self.variability = Variability()
        self._least_change, self._pause_s = least_change, PAUSE_S * time_scale
        self._with_pauses: deque[float] = deque(maxlen=RECENT)
        self._recent: deque[float] = deque(maxlen=RECENT)
        self._judged: deque[float] = deque(maxlen=PATTERNS)
        self._changes = [0] * PATTERNS  # by lag, a bit for each interval
        self._count = 0
        self._last: tuple[str, int | None, float] = "Q", None, math.nan  # label, family and anchor

    def add(self, beat: AlignedBeat) -> float:
        """Takes a measured beat, and gives the interval before it in seconds: NaN if it is unknown, or a pause."""
        rr, (label, family, anchor) = beat.detection.rr, self._last
        self._last = beat.label, beat.family, beat.anchor
        has_p = beat.waves is not None and beat.waves.p_on is not None
        pause = rr > 0 and self._is_pause(rr)
        if rr > 0:
            self._with_pauses.append(rr)
            if family is not None and family == beat.family:
                rr = beat.anchor - anchor  # finer than the peaks are
            if not pause:
                self._recent.append(rr)
                self.usual_rr = sum(self._recent) / len(self._recent)
            if label in "NS" and beat.label in "NS":
                self._judge(rr, self._least_change * rr * (SINUS_LEEWAY if has_p else 1))
        normal = label == beat.label == "N" and abs(rr - self.usual_rr) <= MOST_NN_CHANGE * self.usual_rr
        self.variability.add(beat.anchor, rr if normal and (has_p or not self.irregular) else math.nan)
        return math.nan if pause else rr

    def _is_pause(self, rr: float) -> bool:
        """QT does not follow one long interval. Those that keep coming are the rhythm."""
        before = sorted(self._with_pauses)
        return rr > self._pause_s or (len(before) >= PAUSE_RANK and rr > PAUSE_RATIO * before[-PAUSE_RANK])

    def _judge(self, rr: float, least: float) -> None:
        changes, share = self._changes, 1.0
        for lag, before in enumerate(self._judged):
            changes[lag] = (changes[lag] << 1 | (abs(rr - before) > least)) & _MASK
            share = min(share, changes[lag].bit_count() / min(self._count - lag, KEPT))
        self._judged.appendleft(rr)
        self._count += 1
        self.irregular = self._count >= LEAST_JUDGED and share >= (CLEAR_SHARE if self.irregular else RAISE_SHARE)
