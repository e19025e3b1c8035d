"""Ultra-high-frequency envelopes of the QRS."""

from rtmon.detectors.analysis import Analysis


class Uhf(Analysis):
    pass
