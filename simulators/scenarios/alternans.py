"""Scenarios of T-wave alternans, and of what imitates it."""

from typing import Annotated

from msgspec import Meta

from simulators.scenarios.kinds import FOR_EVER, Bpm, Lasting, Microvolts, Seconds, Share
from simulators.script import Script

_BPM = 100.0


def alternans(uv: Microvolts = 30, onset: Seconds = 0, lasts: Lasting = FOR_EVER, paced: bool = False) -> Script:
    """Even and odd T waves differ by `uv` at their peak, in the largest lead."""
    return Script(bpm=_BPM, rhythm="dual" if paced else "sinus").episode(onset, lasts, alternans_uv=uv)


def alternans_onset(
    uv: Microvolts = 30, onset_bpm: Bpm = 100, peak_bpm: Bpm = 120, rise: Seconds = 240, hold: Seconds = 180
) -> Script:
    """The rate rises from 80 bpm, holds and falls. Alternans grows over the 5 bpm above `onset_bpm`."""
    script = Script(bpm=80.0, alternans_uv=uv, alternans_from_bpm=onset_bpm)
    return script.change(0, rise, bpm=peak_bpm).change(rise + hold, rise, bpm=80.0)


def alternans_reversal(uv: Microvolts = 30, at: Seconds = 90) -> Script:
    """Alternans whose phase turns over."""
    return Script(bpm=_BPM, alternans_uv=uv).change(at, alternans_phase=-1)


def fast_breathing(bpm: Bpm = 80, depth: Annotated[float, Meta(ge=0, le=5)] = 1.5) -> Script:
    """No alternans, but one breath to two beats."""
    return Script(bpm=bpm, breaths_per_min=bpm / 2, breathing=depth, variability=0.1)


def alternating_rr(ms: Annotated[float, Meta(ge=0, le=200)] = 40) -> Script:
    """No alternans of its own, but long and short intervals in turn, which QT follows."""
    return Script(bpm=_BPM, rr_alternans_ms=ms)


def alternating_qrs(share: Share = 0.15) -> Script:
    """No T-wave alternans, but tall and short QRS complexes in turn."""
    return Script(bpm=_BPM, qrs_alternans=share)
