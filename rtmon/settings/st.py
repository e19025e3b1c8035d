"""Settings of ST monitoring."""

from typing import Annotated, Literal

import msgspec

from rtmon.settings.section import Positive, Section


class StSettings(Section, frozen=True):
    point_ms: Literal[60, 80] = 60  # after J, in an adult's time
    episode_uv: Positive = 100.0
    episode_s: Positive = 30.0
    sex: Literal["female", "male"] | None = None
    age: Annotated[float, msgspec.Meta(ge=0, le=130)] | None = None  # years
