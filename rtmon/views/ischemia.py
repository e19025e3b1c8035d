"""The ischemia network's state, for a panel or a report."""

from dataclasses import dataclass

from rtmon.events.ischemia import Ischemia


@dataclass(frozen=True, slots=True)
class NetworkView:
    model: str  # its name
    classes: tuple[str, ...]
    newest: Ischemia | None
    idle: str | None  # why there will be no event: the leads that the source lacks
