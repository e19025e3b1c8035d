"""What is done to a monitor besides feeding it. With the samples and the settings, actions decide every event."""

from typing import Annotated, Literal

import msgspec


class Action(msgspec.Struct, frozen=True, omit_defaults=True):
    """It comes after `row` rows of its run.

    `mark`, `acknowledge` and `relearn` are the user's. `report` raises the technical alarm `name`, or with no `reason`
    clears it. `estimate` says that a clock gave the length of the gap that begins there.
    """

    kind: Literal["mark", "acknowledge", "relearn", "report", "estimate"]
    name: str | None = None
    reason: str | None = None
    row: Annotated[int, msgspec.Meta(ge=0)] = 0
