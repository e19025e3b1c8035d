"""Chooses how tall the trace is drawn. There is no Qt here."""

import numpy as np

from rtmon.arrays import Floats
from rtmon.display.trace import Trace

STEPS_MM_MV = (2.5, 5.0, 10.0, 20.0)
TALL_LANE_MM = 70.0  # a narrower lane never gets more than the standard 10 mm/mV
PIECE_S, PIECES = 1.5, 5  # the size of the signal is the median over so many pieces, so an artefact does not count
REVIEW_S = 1.0
# A lead's height, as a share of its lane. As on paper, the tallest may reach into its neighbour's.
MOST_FILL, ROOMY_FILL = 1.2, 0.7
FITTED_FILL, FITTED_RANGE = 0.5, (0.25, 0.9)


class Gain:
    """A standard gain for all leads, or for an uncalibrated signal one that fits each. It changes seldom."""

    def __init__(self, trace: Trace) -> None:
        self.calibrated = trace.run.settings.signal.calibrated
        self.mm: Floats = np.zeros(len(trace.run.leads))  # for one unit of each lead; 0 until it has been fitted
        self._trace, self._lane_mm = trace, TALL_LANE_MM
        self._reviewed = -np.inf

    def set_lane(self, lane_mm: float) -> None:
        scaled, self._lane_mm = self.mm * lane_mm / self._lane_mm, lane_mm
        self.mm = np.full_like(scaled, self._steps[-1]) if self.calibrated else scaled
        self._reviewed = -np.inf

    @property
    def _steps(self) -> tuple[float, ...]:
        return STEPS_MM_MV if self._lane_mm >= TALL_LANE_MM else STEPS_MM_MV[:-1]

    @property
    def words(self) -> str:
        return f"{self.mm[0]:g} mm/mV" if self.calibrated else "Uncalibrated: scaled to fit"

    def review(self) -> bool:
        """Looks at the last seconds, now and then, and says whether the gain changed."""
        trace, status = self._trace, self._trace.run.status
        if trace.now < self._reviewed + REVIEW_S and (self.mm.any() or trace.now == self._reviewed):
            return False
        self._reviewed = trace.now
        sizes = self._sizes()
        beating = bool(status and status.bpm)  # else the gain never rises: noise must not be blown up into a rhythm
        if self.calibrated:
            good = [not status or status.quality.get(lead, "good") == "good" for lead in trace.run.leads]
            chosen = np.full_like(self.mm, self._step(sizes[good].max(initial=0), beating))
        else:
            chosen = self._fitted(sizes, beating)
        changed, self.mm = not np.array_equal(chosen, self.mm), chosen
        return changed

    def _sizes(self) -> Floats:
        now = self._trace.now
        ends = [end for k in range(PIECES) if (end := now - k * PIECE_S) >= PIECE_S] or [now]
        pieces = [self._trace.points(max(0, end - PIECE_S), end)[1] for end in ends]
        spans = [np.fmax.reduce(piece, initial=0) - np.fmin.reduce(piece, initial=0) for piece in pieces]
        return np.median(spans, axis=0)

    def _step(self, size_mv: float, beating: bool) -> float:
        current = self.mm[0]
        for step in reversed(self._steps):
            fill = size_mv * step / self._lane_mm
            if (step <= current and fill <= MOST_FILL) or (beating and 0 < fill <= ROOMY_FILL):
                return step
        return self._steps[0]

    def _fitted(self, sizes: Floats, beating: bool) -> Floats:
        fill = sizes * self.mm / self._lane_mm
        refit = (sizes > 1e-9) & ((self.mm == 0) | (fill > FITTED_RANGE[1]) | (beating & (fill < FITTED_RANGE[0])))
        return np.divide(FITTED_FILL * self._lane_mm, sizes, out=self.mm.copy(), where=refit)
