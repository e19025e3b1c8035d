"""The simulated patient and amplifier. Private: users reach them as `sim:`, and tests through `study`."""

from simulators.address import open_recording
from simulators.scenarios import SCENARIOS
from simulators.truth import Study, study

__all__ = ["SCENARIOS", "Study", "open_recording", "study"]
