"""How a beat is held, as the means of short bins, and which bins are the QRS and the ST-T window."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from rtmon.detectors.beat import ANCHOR, WINDOW
from rtmon.detectors.clock import ANALYSIS_HZ, samples

BIN_MS = 20
BIN, BINS = samples(BIN_MS), 48
FIRST_COLUMN = WINDOW - BINS * BIN
TIMES_MS = (FIRST_COLUMN - ANCHOR + (BIN - 1) / 2 + BIN * np.arange(BINS)) * 1000 / ANALYSIS_HZ  # of body time, from R

PQ_MS = 60  # before the QRS, and
TP_MS = 200  # after the T wave: where there is no alternans, so that they show the baseline
CLEAR_OF_QRS_MS = 40  # the next beat's comes earlier or later
LEAST_QT_MS = 360  # at 60 bpm: a flat T wave's end is found too early
LEAST_ST_T_MS, LATEST_J_MS = 100, 240
THESIS_HALF_MS = 100  # the Poincaré map reads this much on each side of the T wave's peak
_USUAL_QRS_MS = -45.0, 45.0


@dataclass(frozen=True)
class Layout:
    """Times are in ms of body time from the R peak."""

    qrs_on: float
    qrs_off: float
    t_peak: float
    t_off: float
    rr: float

    @classmethod
    @lru_cache(maxsize=256)
    def of(cls, columns: tuple[float, ...], rr: float) -> "Layout":
        """From the columns of these four points, which are NaN where they were not found."""
        qrs_on, qrs_off, t_peak, t_off = ((column - ANCHOR) * 1000 / ANALYSIS_HZ for column in columns)
        if math.isnan(qrs_off - qrs_on):
            qrs_on, qrs_off = _USUAL_QRS_MS
        qrs_on, qrs_off = max(qrs_on, TIMES_MS[1]), min(qrs_off, LATEST_J_MS)
        t_off = max(qrs_on + LEAST_QT_MS * math.sqrt(min(rr / 1000, 1)), t_off)  # `max` passes over a NaN here
        t_off = min(max(min(t_off, qrs_on + rr - CLEAR_OF_QRS_MS), qrs_off + LEAST_ST_T_MS), TIMES_MS[-1])
        return cls(qrs_on, qrs_off, t_peak if qrs_off < t_peak < t_off else (qrs_off + 2 * t_off) / 3, t_off, rr)

    @cached_property
    def pq(self) -> slice:
        return _bins(self.qrs_on - PQ_MS, self.qrs_on - BIN_MS / 2)

    @cached_property
    def qrs(self) -> slice:
        return _bins(self.qrs_on - BIN_MS / 2, self.qrs_off + BIN_MS / 2)

    @cached_property
    def st_t(self) -> slice:
        return _bins(self.qrs_off + BIN_MS / 2, self.t_off)

    @cached_property
    def t_top(self) -> slice:
        """Within the ST-T window, and counted from its start."""
        top, first = _bins(self.t_peak - THESIS_HALF_MS, self.t_peak + THESIS_HALF_MS), self.st_t.start
        return slice(max(top.start - first, 0), min(top.stop, self.st_t.stop) - first)

    @cached_property
    def after_qrs(self) -> slice:
        """The ST-T window and the baseline after it."""
        end = min(self.t_off + TP_MS, self.qrs_on + self.rr - CLEAR_OF_QRS_MS)
        return _bins(self.qrs_off + BIN_MS / 2, max(end, self.t_off))


def _bins(start_ms: float, stop_ms: float) -> slice:
    """Those whose middles lie between two times."""
    first, stop = (min(max(math.ceil((ms - TIMES_MS[0]) / BIN_MS), 0), BINS) for ms in (start_ms, stop_ms))
    return slice(first, stop)
