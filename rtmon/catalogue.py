"""Every alarm that rtmon can raise."""

from typing import Literal, NamedTuple

Priority = Literal["low", "medium", "high"]


class Kind(NamedTuple):
    words: str
    priority: Priority
    latches: bool = False
    technical: bool = False  # about the signal or the monitor, not the patient


# The gravest first.
ALARMS = {
    "asystole": Kind("Asystole", "high", latches=True),
    "extreme_bradycardia": Kind("Extreme bradycardia", "high"),
    "extreme_tachycardia": Kind("Extreme tachycardia", "high"),
    "bradycardia": Kind("Bradycardia", "medium"),
    "tachycardia": Kind("Tachycardia", "medium"),
    "pacer_not_capturing": Kind("Pacer not capturing", "medium"),
    "pacer_not_pacing": Kind("Pacer not pacing", "medium"),
    "st_elevation": Kind("ST elevation", "medium"),
    "st_depression": Kind("ST depression", "medium"),
    "twa": Kind("T-wave alternans", "low"),
    "no_data": Kind("No data", "medium", technical=True),
    "lead_off": Kind("Lead off", "low", technical=True),
    "noise": Kind("Noise", "low", technical=True),
    "overload": Kind("Analysis overloaded", "low", technical=True),
    "wrong_rate": Kind("Wrong sampling rate", "low", technical=True),
    "recording_failed": Kind("Recording failed", "low", technical=True),
}
