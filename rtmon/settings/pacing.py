"""Settings of pacing-pulse detection and removal."""

from typing import Literal

from rtmon.settings.section import Section

Method = Literal[
    "model", "spline", "line", "two-lines", "least-squares", "blend", "clamped-blend", "template", "low-pass"
]


class PacingSettings(Section, frozen=True):
    paced: bool = False  # the patient is known to have a pacemaker
    method: Method = "model"
