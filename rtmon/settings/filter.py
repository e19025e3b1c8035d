"""Settings of the filter on the drawn trace."""

from typing import Annotated, Literal

import msgspec

from rtmon.settings.section import Section


class FilterSettings(Section, frozen=True):
    band: Literal["monitor", "st", "diagnostic"] = "monitor"
    family: Literal["butterworth", "chebyshev1", "chebyshev2", "elliptic"] = "butterworth"
    lowpass_order: Annotated[int, msgspec.Meta(ge=1, le=8)] = 4
    highpass_order: Annotated[int, msgspec.Meta(ge=1, le=4)] = 1  # a steeper one bends the ST segment more
