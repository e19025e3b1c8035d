"""Chooses how tall the trace is drawn. There is no Qt here."""

import numpy as np

from rtmon.arrays import Floats
from rtmon.display.sheet import Sheet
from rtmon.display.trace import Trace

STEPS_MM_MV = (2.5, 5.0, 10.0, 20.0)
TALL_LANE_MM = 70.0  # a narrower lane never gets more than the standard 10 mm/mV
MOST_LANES = 1.2  # from peak to peak: as on paper, the tallest lead may reach into its neighbour's lane
PIECE_S, PIECES = 1.5, 5  # a lead's size is the median over so many pieces, so that an artefact does not count
REVIEW_S = 1.0
# Shares of the room that a lead has. The gain falls above 1.
RISES_TO = 0.75
FITTED, REFITTED_BELOW = 0.5, 0.2


class Gain:
    """A standard gain for all leads, or for an uncalibrated signal one that fits each. It changes seldom."""

    def __init__(self, trace: Trace, sheet: Sheet) -> None:
        self.calibrated = trace.run.settings.signal.calibrated
        self.mm: Floats = np.zeros(len(trace.run.leads))  # for one unit of each lead; 0 until it has been fitted
        self._trace, self._sheet = trace, sheet
        self.move_to(sheet)

    @property
    def words(self) -> str:
        return f"{self.mm[0]:g} mm/mV" if self.calibrated else "Uncalibrated: scaled to fit"

    def move_to(self, sheet: Sheet) -> None:
        self._steps = STEPS_MM_MV if sheet.lane_mm >= TALL_LANE_MM else STEPS_MM_MV[:-1]
        scaled = self.mm * sheet.lane_mm / self._sheet.lane_mm
        self.mm = np.full_like(scaled, self._steps[-1]) if self.calibrated else scaled
        self._sheet, self._reviewed = sheet, -np.inf

    def review(self) -> bool:
        """Looks at the last seconds, now and then, and says whether the gain changed."""
        trace, status = self._trace, self._trace.run.status
        if trace.now < self._reviewed + (REVIEW_S if trace.now > PIECE_S else REVIEW_S / 10):
            return False
        self._reviewed = trace.now
        needs = self._needs()
        beating = bool(status and status.bpm)  # else the gain never rises: noise must not be blown up into a rhythm
        if self.calibrated:
            good = [not status or status.quality.get(lead, "good") == "good" for lead in trace.run.leads]
            chosen = np.full_like(self.mm, self._step(needs[good].max(initial=0), beating))
        else:
            fill = needs * self.mm
            refit = (needs > 1e-9) & ((fill == 0) | (fill > 1) | (beating & (fill < REFITTED_BELOW)))
            chosen = np.divide(FITTED, needs, out=self.mm.copy(), where=refit)
        changed, self.mm = not np.array_equal(chosen, self.mm), chosen
        return changed

    def _needs(self) -> Floats:
        """The share of its room that each lead would fill at 1 mm a unit."""
        now, sheet = self._trace.now, self._sheet
        ends = [end for k in range(PIECES) if (end := now - k * PIECE_S) >= PIECE_S] or [now]
        pieces = [self._trace.points(max(0, end - PIECE_S), end)[1] for end in ends]
        up, down = (np.median([np.fmax.reduce(sign * p, initial=0) for p in pieces], axis=0) for sign in (1, -1))
        above, below = np.transpose([sheet.room_mm(lead) for lead in range(len(self.mm))])
        needs = np.max([up / above, down / below, (up + down) / (MOST_LANES * sheet.lane_mm)], axis=0)
        needs[sheet.leads :] = 0
        return needs

    def _step(self, need: float, beating: bool) -> float:
        for step in reversed(self._steps):
            if (step <= self.mm[0] and need * step <= 1) or (beating and 0 < need * step <= RISES_TO):
                return step
        return self._steps[0]
