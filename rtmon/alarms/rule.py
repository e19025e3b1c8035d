"""What an alarm rule is."""

import math
from collections.abc import Iterable
from typing import Any, ClassVar

from rtmon.alarms.machine import Condition
from rtmon.settings import Settings

Verdicts = Iterable[tuple[str, Condition | None]]


class Rule:
    """Hears events, and says which of its alarms hold (a condition) and which do not (None).

    An alarm that it does not name stays as it is, which gives hysteresis. `settings` may be replaced at any time.
    """

    hears: ClassVar[tuple[type, ...]] = ()

    def __init__(self, leads: tuple[str, ...], settings: Settings) -> None:
        self.leads, self.settings = leads, settings
        self.due = math.inf  # when `wake` must be called, if no event comes first

    def hear(self, event: Any) -> Verdicts:
        return ()

    def wake(self, at: float) -> Verdicts:
        """Called once `due` is reached. It must move `due` on."""
        return ()
