"""Every alarm that rtmon can raise."""

from typing import Literal, NamedTuple

Priority = Literal["low", "medium", "high"]


class Kind(NamedTuple):
    words: str
    priority: Priority | Literal["off"]  # the default
    latches: bool = False
    technical: bool = False  # about the signal or the monitor, not the patient
    supersedes: tuple[str, ...] = ()  # lesser alarms of its kind, which are silent while it is raised


_SLOW = ("extreme_bradycardia", "bradycardia", "pause")
_FAST = ("extreme_tachycardia", "tachycardia")
_ECTOPIC = ("ventricular_run", "bigeminy", "trigeminy", "pvc_rate")

# The gravest first.
ALARMS = {
    "vf": Kind("Ventricular fibrillation", "high", True, supersedes=("asystole", "vt", *_SLOW, *_FAST, *_ECTOPIC)),
    "asystole": Kind("Asystole", "high", latches=True, supersedes=_SLOW),
    "vt": Kind("Ventricular tachycardia", "high", latches=True, supersedes=(*_FAST, *_ECTOPIC)),
    "extreme_bradycardia": Kind("Extreme bradycardia", "high", supersedes=_SLOW[1:]),
    "extreme_tachycardia": Kind("Extreme tachycardia", "high", supersedes=_FAST[1:]),
    "bradycardia": Kind("Bradycardia", "medium"),
    "tachycardia": Kind("Tachycardia", "medium"),
    "pause": Kind("Pause", "medium"),
    "pacer_not_capturing": Kind("Pacer not capturing", "medium"),
    "pacer_not_pacing": Kind("Pacer not pacing", "medium"),
    "st_elevation": Kind("ST elevation", "medium"),
    "st_depression": Kind("ST depression", "medium"),
    "af": Kind("Atrial fibrillation", "low"),
    "ventricular_run": Kind("Ventricular run", "low", supersedes=_ECTOPIC[1:]),
    "bigeminy": Kind("Bigeminy", "low", supersedes=_ECTOPIC[2:]),
    "trigeminy": Kind("Trigeminy", "low", supersedes=_ECTOPIC[3:]),
    "pvc_rate": Kind("Frequent ventricular beats", "low"),
    "long_qt": Kind("Long QT", "low"),
    "twa": Kind("T-wave alternans", "off"),
    "no_data": Kind("No data", "medium", technical=True, supersedes=("lead_off", "noise")),
    "lead_off": Kind("Lead off", "low", technical=True),
    "noise": Kind("Noise", "low", technical=True),
    "overload": Kind("Analysis overloaded", "low", technical=True),
    "wrong_rate": Kind("Wrong sampling rate", "low", technical=True),
    "recording_failed": Kind("Recording failed", "low", technical=True),
    "test": Kind("Test alarm", "high", technical=True),
}
