"""Settings of the alarms: their limits, and for each alarm a priority and a delay."""

from typing import TYPE_CHECKING, Annotated, Literal

import msgspec

from rtmon.catalogue import ALARMS
from rtmon.settings.section import BodyRate, BodyTime, Positive, Section

SECTIONS = ("alarms", "priority", "delay")  # these may change while a monitor runs
ALWAYS_ON = ("asystole", "vf")
LONGEST_CRISIS_DELAY_S = 6  # with the 4 s that it takes to know one, the field's 10 s


class AlarmSettings(Section, frozen=True):
    asystole_s: BodyTime = 4.0
    pause_s: BodyTime = 2.0
    extreme_bradycardia_bpm: BodyRate = 40.0
    bradycardia_bpm: BodyRate = 50.0
    tachycardia_bpm: BodyRate = 120.0
    extreme_tachycardia_bpm: BodyRate = 140.0
    vt_bpm: BodyRate = 100.0
    vt_beats: Annotated[int, msgspec.Meta(ge=4, le=30)] = 5
    pvc_per_minute: BodyRate = 10.0
    st_elevation_uv: Positive = 100.0  # from the patient's own level
    st_depression_uv: Positive = 100.0
    st_s: Positive = 60.0
    af_s: Positive = 30.0
    long_qt_ms: Positive = 500.0
    long_qt_s: Positive = 300.0
    audio_pause_s: Annotated[float, msgspec.Meta(gt=0, le=900)] = 120.0

    def __post_init__(self) -> None:
        names = ("extreme_bradycardia_bpm", "bradycardia_bpm", "tachycardia_bpm", "extreme_tachycardia_bpm")
        limits = [getattr(self, name) for name in names]
        if limits != sorted(limits):
            given = ", ".join(f"{name} = {limit:g}" for name, limit in zip(names, limits, strict=True))
            raise ValueError(f"the rate limits must rise in this order: {given}")


def _priority(name: str) -> object:
    return Literal["low", "medium", "high"] if name in ALWAYS_ON else Literal["off", "low", "medium", "high"]


def _delay(name: str) -> object:
    return Annotated[float, msgspec.Meta(ge=0, le=LONGEST_CRISIS_DELAY_S if ALARMS[name].latches else 3600)]


if TYPE_CHECKING:
    PrioritySettings = Section
    DelaySettings = Section
else:  # a field for each alarm; a bed's own alarms have no delay, as no samples may be coming to time it by
    _PRIORITIES = [(name, _priority(name), kind.priority) for name, kind in ALARMS.items()]
    _DELAYS = [(name, _delay(name), 0.0) for name, kind in ALARMS.items() if not kind.technical]
    _DELAYS += [(name, _delay(name), 0.0) for name in ("lead_off", "noise")]
    PrioritySettings = msgspec.defstruct(
        "PrioritySettings", _PRIORITIES, bases=(Section,), module=__name__, frozen=True
    )
    DelaySettings = msgspec.defstruct("DelaySettings", _DELAYS, bases=(Section,), module=__name__, frozen=True)
