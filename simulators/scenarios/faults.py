"""Scenarios of a spoilt signal."""

from typing import Annotated, Literal

from msgspec import Meta

from simulators.scenarios.kinds import FOR_EVER, Lasting, Microvolts, Seconds
from simulators.script import Detached, Script

Lead = Literal["I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6", "all"]
_FADE_S = 0.2


def noise(
    muscle_uv: Microvolts = 60,
    motion_uv: Microvolts = 120,
    wander_uv: Microvolts = 300,
    onset: Seconds = 0,
    lasts: Lasting = FOR_EVER,
) -> Script:
    """Muscle noise, electrode motion and baseline wander."""
    return Script().episode(onset, lasts, _FADE_S, muscle_uv=muscle_uv, motion_uv=motion_uv, wander_uv=wander_uv)


def hum(hum_uv: Microvolts = 300, onset: Seconds = 0, lasts: Lasting = FOR_EVER) -> Script:
    """Mains hum, with its third and fifth harmonics."""
    return Script().episode(onset, lasts, _FADE_S, hum_uv=hum_uv)


def lead_off(lead: Lead = "V2", reads: Detached = "flat", onset: Seconds = 10, lasts: Lasting = 15) -> Script:
    """A lead falls off, and is put back."""
    return Script(loose_lead=lead, detached_reads=reads).episode(onset, lasts, detached=1.0)


def electrosurgery(
    size_mv: Annotated[float, Meta(ge=0, le=1000)] = 3, onset: Seconds = 15, lasts: Lasting = 5, paced: bool = False
) -> Script:
    """A storm of 400 false pulses a second."""
    return Script(rhythm="dual" if paced else "sinus").episode(onset, lasts, surgery_mv=size_mv)
