"""What befalls a bed."""

from typing import Literal

from rtmon.events.base import Event

BedState = Literal["standby", "resumed", "admitted", "failed"]


class BedChange(Event, frozen=True, tag="bed"):
    """It comes between runs, so `t` and `at` are 0."""

    state: BedState
    reason: str | None = None
