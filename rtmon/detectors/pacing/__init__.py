"""Pacing pulses: found and removed at the full rate, then told apart by chamber."""

from rtmon.detectors.pacing.analysis import Pacing
from rtmon.detectors.pacing.cleaner import Cleaner, remove_spikes

__all__ = ["Cleaner", "Pacing", "remove_spikes"]
