"""Settings of the ischemia network."""

from rtmon.settings.section import Section


class IschemiaSettings(Section, frozen=True):
    model: str | None = None  # the path of a file from `rtmon train`, in place of the shipped one
