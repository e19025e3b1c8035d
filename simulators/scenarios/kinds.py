"""The kinds of parameter, with their limits."""

import math
from typing import Annotated

from msgspec import Meta

FOR_EVER = math.inf

Bpm = Annotated[float, Meta(ge=15, le=400)]
EscapeBpm = Annotated[float, Meta(ge=0, le=100)]
Share = Annotated[float, Meta(ge=0, le=1)]
Seconds = Annotated[float, Meta(ge=0, le=1_000_000_000)]
Lasting = Annotated[float, Meta(gt=0)]  # seconds, or inf
Microvolts = Annotated[float, Meta(ge=0, le=10_000)]
Dyssynchrony = Annotated[float, Meta(ge=-150, le=150)]
