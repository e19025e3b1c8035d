"""Wave boundaries, intervals and findings."""

from rtmon.detectors.analysis import Analysis


class WaveAnalysis(Analysis):
    """Its `on_beat` sets `beat.waves` for the analyses after it."""
