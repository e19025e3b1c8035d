"""The simulated patient and amplifier. Private: users reach them as `sim:`."""
