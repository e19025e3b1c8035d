"""Beat families and labels."""

import numpy as np

from rtmon.detectors.analysis import Analysis
from rtmon.detectors.beat import ANCHOR, WINDOW, AlignedBeat, Detection
from rtmon.detectors.frontend import MASK


class Families(Analysis):
    def sort(self, detection: Detection, paced: bool) -> AlignedBeat:
        front, rate = self.context.front, self.context.clock.rate
        peak = round(detection.t * rate)
        columns = np.minimum(np.arange(WINDOW) + peak - ANCHOR, front.known_at(detection.at) - 1) & MASK
        samples = np.array([lead.signal[columns] for lead in front.leads])
        usable = np.array([not lead.off[peak & MASK] for lead in front.leads])
        noise = np.zeros(len(samples), np.float32)
        return AlignedBeat(detection, peak / rate, samples, usable, noise, "Q", None, samples, 1, False)
