"""Passes events and time to the rules, and their verdicts to the state machine."""

import math
from collections.abc import Callable

from rtmon.alarms.lead_off import LeadOff
from rtmon.alarms.machine import AlarmMachine, Condition
from rtmon.alarms.pacer import PacerRules
from rtmon.alarms.rhythm import Asystole, RateLimits
from rtmon.alarms.rule import Rule, Verdicts
from rtmon.catalogue import ALARMS
from rtmon.errors import unknown
from rtmon.events import Event
from rtmon.settings import Settings
from rtmon.snapshots import ShownAlarm

RULES = (Asystole, RateLimits, PacerRules, LeadOff)


class AlarmWatch:
    def __init__(
        self, leads: tuple[str, ...], settings: Settings, on_grid: Callable[[float], float], with_rules: bool
    ) -> None:
        self._machine = AlarmMachine()
        self._on_grid = on_grid
        self._rules: list[Rule] = [rule(leads, settings) for rule in RULES] if with_rules else []
        self._listeners: dict[type, list[Rule]] = {}
        for rule in self._rules:
            for kind in rule.hears:
                self._listeners.setdefault(kind, []).append(rule)
        self._due = min((rule.due for rule in self._rules), default=math.inf)
        self._ending = False

    def advance(self, events: list[Event], now: float) -> list[Event]:
        """The events up to the grid point `now`, with the alarms' changes in their places."""
        if not self._rules or (not events and now < self._due):
            return events
        out: list[Event] = []
        for event in events:
            if self._due < event.at:
                self._wake(event.at, out, inclusive=False)
            out.append(event)
            for rule in self._listeners.get(type(event), ()):
                self._apply(rule, rule.hear(event), event.at, out)
        self._wake(now, out, inclusive=True)
        return out

    def finish(self, events: list[Event], end: float) -> list[Event]:
        """As `advance`, for the last events. The end of a signal says nothing of the patient, so it clears no alarm."""
        self._ending = True
        return self.advance(events, end)

    def report(self, name: str, reason: str | None, at: float) -> list[Event]:
        return self._machine.set(name, None if reason is None else Condition(reason), at)

    def acknowledge(self, name: str | None, at: float) -> list[Event]:
        return self._machine.acknowledge(name, at)

    def shown(self) -> tuple[ShownAlarm, ...]:
        return self._machine.shown()

    @staticmethod
    def check_name(name: str | None) -> None:
        if name is not None and name not in ALARMS:
            raise unknown("alarm", name, ALARMS)

    def _wake(self, limit: float, out: list[Event], inclusive: bool) -> None:
        while self._due <= limit:
            rule = min(self._rules, key=lambda rule: rule.due)
            self._due = rule.due
            at = self._on_grid(rule.due) if rule.due <= limit else math.inf
            if at > limit or (at == limit and not inclusive):
                return
            self._apply(rule, rule.wake(at), at, out)

    def _apply(self, rule: Rule, verdicts: Verdicts, at: float, out: list[Event]) -> None:
        for name, condition in verdicts:
            if condition is not None or not self._ending:
                out += self._machine.set(name, condition, at)
        self._due = min(self._due, rule.due)
