"""Settings of pacing-pulse detection and removal."""

from rtmon.settings.section import Section


class PacingSettings(Section, frozen=True):
    pass
