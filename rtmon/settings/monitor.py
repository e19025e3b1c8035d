"""Settings of the signal and the QRS detector."""

from typing import Literal

from rtmon.settings.section import Positive, Section


class SignalSettings(Section, frozen=True):
    mains: Literal["auto", "off", 50, 60] = "auto"
    calibrated: bool = True  # False for raw counts: beats and rhythm work, and amplitudes are null
    highpass_hz: Positive | None = None  # the device's own filter, where it is known
    lowpass_hz: Positive | None = None


class QrsSettings(Section, frozen=True):
    method: Literal["network", "pan-tompkins"] = "network"
