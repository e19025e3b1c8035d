"""Settings of the filter on the drawn trace."""

from rtmon.settings.section import Section


class FilterSettings(Section, frozen=True):
    pass
