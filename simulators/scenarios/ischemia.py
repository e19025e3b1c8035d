"""Scenarios of the ST segment."""

from typing import Annotated

from msgspec import Meta

from simulators.scenarios.kinds import Lasting, Microvolts, Seconds
from simulators.script import Script

_TURN_S = 3.0


def anterior_infarction(st_uv: Microvolts = 400, onset: Seconds = 60, rise: Seconds = 120) -> Script:
    """Tall T waves, then ST elevation in V1 to V4, then Q waves, then T inversion."""
    return _infarction("anterior", st_uv, onset, rise, t_uv=450, q_uv=1100, inverted_uv=-1000)


def inferior_infarction(st_uv: Microvolts = 300, onset: Seconds = 60, rise: Seconds = 120) -> Script:
    """The same in II, III and aVF, with depression in aVL."""
    return _infarction("inferior", st_uv, onset, rise, t_uv=250, q_uv=650, inverted_uv=-500)


def st_depression(st_uv: Microvolts = 200, onset: Seconds = 60, rise: Seconds = 30, lasts: Lasting = 150) -> Script:
    """ST depression with low T waves in II and V4 to V6, which passes."""
    return Script(territory="subendocardial").episode(onset, lasts, rise, st_uv=-st_uv, t_uv=-0.8 * st_uv)


def posture(
    degrees: Annotated[float, Meta(ge=-60, le=60)] = 25,
    st_uv: Microvolts = 130,
    onset: Seconds = 60,
    lasts: Lasting = 120,
) -> Script:
    """The patient turns over: a stir, and at once another QRS axis and ST level."""
    script = Script(territory="subendocardial").episode(onset, lasts, _TURN_S, turn_deg=degrees, st_uv=-st_uv)
    for turn in (onset, onset + lasts):
        script.episode(turn, _TURN_S, 0.5, motion_uv=150.0, muscle_uv=40.0)
    return script


def _infarction(
    territory: str, st_uv: float, onset: float, rise: float, *, t_uv: float, q_uv: float, inverted_uv: float
) -> Script:
    """Hours of a real infarction pass in ten times `rise`."""
    script = Script(territory=territory, bpm=78.0).change(onset, rise / 2, t_uv=t_uv).change(onset, rise, st_uv=st_uv)
    script.change(onset + rise, 2 * rise, t_uv=t_uv / 3).change(onset + 2 * rise, 3 * rise, q_uv=q_uv)
    return script.change(onset + 6 * rise, 4 * rise, st_uv=st_uv / 3, t_uv=inverted_uv)
