"""The alarm state machine: raise, clear, latch, acknowledge."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from rtmon.catalogue import ALARMS
from rtmon.events import Event
from rtmon.events.monitor import Alarm, Priority
from rtmon.snapshots import ShownAlarm

_State = Literal["idle", "sounding", "silenced", "latched"]
_Change = Literal["raised", "cleared", "acknowledged"]
# A change that is not listed for a state does nothing. An alarm that does not latch passes through `latched` to `idle`.
_NEXT: dict[tuple[_State, _Change], _State] = {
    ("idle", "raised"): "sounding",
    ("sounding", "cleared"): "latched",
    ("sounding", "acknowledged"): "silenced",
    ("silenced", "cleared"): "idle",
    ("latched", "raised"): "sounding",
    ("latched", "acknowledged"): "idle",
}
_RANK = {"high": 0, "medium": 1, "low": 2}


class Condition(NamedTuple):
    """Why an alarm holds."""

    reason: str
    leads: tuple[str, ...] = ()
    since: float | None = None  # when it began, if before it was known
    priority: Priority | None = None  # if not the catalogue's


@dataclass(slots=True)
class _Occurrence:
    id: int
    state: _State
    since: float
    priority: Priority
    condition: Condition


class AlarmMachine:
    def __init__(self) -> None:
        self._open: dict[str, _Occurrence] = {}
        self._count = 0

    def is_raised(self, name: str) -> bool:
        return name in self._open and self._open[name].state != "latched"

    def set(self, name: str, condition: Condition | None, at: float) -> list[Event]:
        """Says whether an alarm's condition holds. A change of its leads or priority is a new occurrence."""
        if condition is None:
            return self._change(name, "cleared", at)
        priority, events = condition.priority or ALARMS[name].priority, []
        if self.is_raised(name):
            current = self._open[name]
            if (current.priority, current.condition.leads) == (priority, condition.leads):
                return []
            events = self._change(name, "cleared", at)
        self._count += 1
        state = self._open[name].state if name in self._open else "idle"
        since = at if condition.since is None else condition.since
        self._open[name] = _Occurrence(self._count, state, since, priority, condition)
        return events + self._change(name, "raised", at)

    def acknowledge(self, name: str | None, at: float) -> list[Event]:
        names = list(self._open) if name is None else [name]
        return [event for each in names for event in self._change(each, "acknowledged", at)]

    def shown(self) -> tuple[ShownAlarm, ...]:
        """What a display shows, the gravest first."""
        shown = [
            ShownAlarm(
                name, kind.words, o.priority, o.condition.reason, o.since, o.state != "latched", o.state == "silenced"
            )
            for name, kind in ALARMS.items()
            if (o := self._open.get(name))
        ]
        return tuple(sorted(shown, key=lambda alarm: _RANK[alarm.priority]))

    def _change(self, name: str, change: _Change, at: float) -> list[Event]:
        occurrence = self._open.get(name)
        if occurrence is None or (state := _NEXT.get((occurrence.state, change))) is None:
            return []
        occurrence.state = state
        if state == "idle" or (state == "latched" and not ALARMS[name].latches):
            del self._open[name]
        t, why = occurrence.since if change == "raised" else at, occurrence.condition
        return [Alarm(t, at, occurrence.id, name, occurrence.priority, change, why.leads, why.reason)]
