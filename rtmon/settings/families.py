"""Settings of beat families and labels."""

from rtmon.settings.section import Section


class FamilySettings(Section, frozen=True):
    pass
