"""Passes events and time to the rules, and their verdicts to the state machine."""

import math
from collections.abc import Callable

from rtmon.actions import Action
from rtmon.alarms.atrial import AtrialFibrillation
from rtmon.alarms.delays import Delays
from rtmon.alarms.ectopy import Ectopy
from rtmon.alarms.lead_off import LeadOff
from rtmon.alarms.machine import AlarmMachine, Condition
from rtmon.alarms.noise import Noise
from rtmon.alarms.pacer import PacerRules
from rtmon.alarms.qt import LongQt
from rtmon.alarms.rhythm import Asystole, Pause, RateLimits
from rtmon.alarms.rule import Rule, Verdicts
from rtmon.alarms.st import StLimits
from rtmon.alarms.twa import SustainedAlternans
from rtmon.alarms.ventricular import VentricularRhythms
from rtmon.catalogue import ALARMS
from rtmon.errors import unknown
from rtmon.events.base import Event, Evidence
from rtmon.settings import Settings

RULES = (
    VentricularRhythms,
    Asystole,
    RateLimits,
    Pause,
    PacerRules,
    AtrialFibrillation,
    Ectopy,
    LongQt,
    StLimits,
    SustainedAlternans,
    LeadOff,
    Noise,
)


class AlarmWatch:
    def __init__(
        self, leads: tuple[str, ...], settings: Settings, on_grid: Callable[[float], float], with_rules: bool
    ) -> None:
        self.machine = AlarmMachine(settings)
        self._on_grid = on_grid
        self._delays = Delays(leads, settings)
        self._rules: list[Rule] = [*(rule(leads, settings) for rule in RULES), self._delays] if with_rules else []
        self._listeners: dict[type, list[Rule]] = {}
        for rule in self._rules:
            for kind in rule.hears:
                self._listeners.setdefault(kind, []).append(rule)
        self._held: dict[str, dict[Rule, Condition]] = {name: {} for name in ALARMS}  # two rules may share an alarm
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
            if not isinstance(event, Evidence):
                out.append(event)
            for rule in self._listeners.get(type(event), ()):
                if verdicts := rule.hear(event):
                    self._apply(rule, verdicts, event.at, out)
                elif rule.due < self._due:
                    self._due = rule.due
        self._wake(now, out, inclusive=True)
        return out

    def finish(self, events: list[Event], end: float) -> list[Event]:
        """As `advance`, for the last events. The end of a signal says nothing of the patient, so it clears no alarm."""
        self._ending = True
        return self.advance(events, end)

    def act(self, action: Action, at: float) -> list[Event]:
        events = self.machine.act(action, at)
        if action.kind == "set":
            for rule in self._rules:
                rule.settings = self.machine.settings
            for name in (name for name, held in self._held.items() if held):  # its alarm may have been off
                events += self._pass_on(name, at)
        return events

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
            held = self._held[name]
            if rule is self._delays:
                out += self.machine.set(name, condition, at)
            elif condition is not None:
                held[rule] = condition
                out += self._pass_on(name, at)
            elif (held or self.machine.is_raised(name)) and not self._ending:
                held.pop(rule, None)
                out += self._pass_on(name, at)
        self._due = min(self._due, rule.due)

    def _pass_on(self, name: str, at: float) -> list[Event]:
        condition = max(self._held[name].values(), key=lambda held: (held.blind, len(held.leads)), default=None)
        if self.machine.is_raised(name) or not self._delays.holds_back(name, condition, at):
            return self.machine.set(name, condition, at)
        self._due = min(self._due, self._delays.due)
        return []
