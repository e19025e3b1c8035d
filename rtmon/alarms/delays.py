"""The user's delays: how long a condition must last before its alarm is raised."""

import math

from rtmon.alarms.machine import Condition
from rtmon.alarms.rule import Rule, Verdicts
from rtmon.settings import Settings


class Delays(Rule):
    def __init__(self, leads: tuple[str, ...], settings: Settings) -> None:
        super().__init__(leads, settings)
        self._waiting: dict[str, tuple[float, Condition]] = {}

    def holds_back(self, name: str, condition: Condition | None, at: float) -> bool:
        """Takes the condition of an alarm that is not raised. If it lasts, `wake` gives it."""
        delay = getattr(self.settings.delay, name, 0)
        due, first = self._waiting.pop(name, (at + delay, condition))
        if condition is None or first is None or not delay:
            return False
        self._waiting[name] = due, condition._replace(since=due - delay if first.since is None else first.since)
        self.due = min(self.due, due)
        return True

    def wake(self, at: float) -> Verdicts:
        ripe = [name for name, (due, _) in self._waiting.items() if due <= at + 1e-6]
        verdicts = [(name, self._waiting.pop(name)[1]) for name in ripe]
        self.due = min((due for due, _ in self._waiting.values()), default=math.inf)
        return verdicts
