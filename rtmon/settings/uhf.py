"""Settings of the ultra-high-frequency envelopes."""

from rtmon.settings.section import Section


class UhfSettings(Section, frozen=True):
    pass
