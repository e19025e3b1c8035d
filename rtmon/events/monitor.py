"""Events about the signal, the rhythm and the alarms."""

from typing import Literal

from rtmon.catalogue import Priority
from rtmon.events.base import Event

LeadState = Literal["good", "noisy", "off"]
Label = Literal["N", "S", "V", "F", "P", "Q"]


class Qrs(Event, frozen=True, tag="qrs"):
    """The early call of a QRS complex, whose R peak is at `t`."""


class Beat(Event, frozen=True, tag="beat"):
    """The final word on a beat. The waves' boundaries are times, over all leads."""

    rr_ms: float | None = None
    label: Label = "Q"
    family: int | None = None
    p_on: float | None = None
    p_peak: float | None = None
    p_off: float | None = None
    qrs_on: float | None = None
    qrs_off: float | None = None
    t_on: float | None = None
    t_peak: float | None = None
    t_off: float | None = None


class Rate(Event, frozen=True, tag="rate"):
    bpm: float | None


class Quality(Event, frozen=True, tag="quality"):
    lead: str
    state: LeadState


class Gap(Event, frozen=True, tag="gap"):
    """A run of rows missing in every lead. `estimated` says that a clock gave its length, not a counter."""

    duration: float
    estimated: bool = False


class Mark(Event, frozen=True, tag="mark"):
    name: str


class Alarm(Event, frozen=True, tag="alarm"):
    """`id` is shared by the changes of one occurrence."""

    id: int
    name: str
    priority: Priority
    state: Literal["raised", "cleared", "acknowledged"]
    leads: tuple[str, ...]
    reason: str


class Audio(Event, frozen=True, tag="audio"):
    """A pause silences the alarms and hides none."""

    state: Literal["paused", "resumed"]


class Summary(Event, frozen=True, tag="summary"):
    """`results` holds what each analysis has to say of the whole run, by its own key."""

    duration: float
    beats: int
    missing_samples: int
    results: dict[str, object]
