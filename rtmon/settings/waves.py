"""Settings of wave boundaries, intervals and findings."""

from rtmon.settings.section import Section


class WaveSettings(Section, frozen=True):
    pass
