"""Settings of the signal, the QRS detector and the alarms."""

from typing import Literal

from rtmon.settings.section import BodyRate, BodyTime, Positive, Section


class SignalSettings(Section, frozen=True):
    mains: Literal["auto", "off", 50, 60] = "auto"
    calibrated: bool = True  # False for raw counts: beats and rhythm work, and amplitudes are null
    highpass_hz: Positive | None = None  # the device's own filter, where it is known
    lowpass_hz: Positive | None = None


class QrsSettings(Section, frozen=True):
    method: Literal["network", "pan-tompkins"] = "network"


class AlarmSettings(Section, frozen=True):
    asystole_s: BodyTime = 4.0
    extreme_bradycardia_bpm: BodyRate = 40.0
    bradycardia_bpm: BodyRate = 50.0
    tachycardia_bpm: BodyRate = 120.0
    extreme_tachycardia_bpm: BodyRate = 140.0

    def __post_init__(self) -> None:
        names = ("extreme_bradycardia_bpm", "bradycardia_bpm", "tachycardia_bpm", "extreme_tachycardia_bpm")
        limits = [getattr(self, name) for name in names]
        if limits != sorted(limits):
            given = ", ".join(f"{name} = {limit:g}" for name, limit in zip(names, limits, strict=True))
            raise ValueError(f"the rate limits must rise in this order: {given}")
