"""What all events share."""

from typing import Any

import msgspec


class Event(msgspec.Struct, frozen=True, gc=False, tag_field="type"):
    """`t` is when it happened and `at` when the monitor knew, in seconds of signal. What is not known is None."""

    t: float
    at: float

    @property
    def type(self) -> str:
        return str(self.__struct_config__.tag)

    def to_dict(self) -> dict[str, Any]:
        """The event as `--events` writes it."""
        return msgspec.json.decode(msgspec.json.encode(self))


class Evidence(Event, frozen=True):
    """What a detector tells the alarm rules alone. It never leaves the monitor."""
