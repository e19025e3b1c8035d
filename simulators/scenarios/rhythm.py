"""Scenarios of rate, ectopy and conduction."""

from typing import Annotated

from msgspec import Meta

from simulators.scenarios.kinds import FOR_EVER, Bpm, Dyssynchrony, EscapeBpm, Lasting, Microvolts, Seconds, Share
from simulators.script import Block, Script
from simulators.shapes import FOCI

Run = Annotated[int, Meta(ge=1, le=30)]
_RATE_CHANGE_S = 3.0


def normal(dyssynchrony_ms: Dyssynchrony | None = None) -> Script:
    """Sinus rhythm."""
    return Script(dyssynchrony_ms=dyssynchrony_ms)


def tour() -> Script:
    """Ectopic beats, tachycardia, a lead off and asystole, each with its recovery, in 57 s."""
    script = Script(duration=57.0).episode(5, 7, ectopy_every=2).episode(12, 15, over=6, bpm=132.0)
    return script.episode(35, 5, detached=1.0).episode(42, 6, rhythm="asystole")


def child() -> Script:
    """A child at 105 bpm."""
    return Script(profile="child", bpm=105.0)


def rabbit() -> Script:
    """A rabbit's heart at 250 bpm, on leads X, Y and Z at 2 kHz."""
    return Script(profile="rabbit", bpm=250.0, fs=2000.0)


def bradycardia(bpm: Bpm = 45, onset: Seconds = 0, lasts: Lasting = FOR_EVER) -> Script:
    """A slow sinus rhythm."""
    return Script().episode(onset, lasts, _RATE_CHANGE_S, bpm=bpm)


def tachycardia(bpm: Bpm = 130, onset: Seconds = 0, lasts: Lasting = FOR_EVER) -> Script:
    """A fast sinus rhythm."""
    return Script().episode(onset, lasts, _RATE_CHANGE_S, bpm=bpm)


def asystole(onset: Seconds = 15, lasts: Lasting = 10, p_waves: bool = False) -> Script:
    """The ventricles stop, with or without the atria."""
    return Script().episode(onset, lasts, rhythm="complete" if p_waves else "asystole")


def pause(onset: Seconds = 15, lasts: Lasting = 2.4) -> Script:
    """The sinus node rests."""
    return Script().episode(onset, lasts, rhythm="asystole")


def vt(bpm: Bpm = 170, onset: Seconds = 15, lasts: Lasting = 20) -> Script:
    """Ventricular tachycardia from one focus."""
    return Script().episode(onset, lasts, rhythm="vt", bpm=bpm)


def vf(size_uv: Microvolts = 500, onset: Seconds = 15, lasts: Lasting = 20) -> Script:
    """Ventricular fibrillation."""
    return Script(quiver_mv=size_uv / 1000).episode(onset, lasts, rhythm="vf")


def af(bpm: Annotated[float, Meta(ge=40, le=220)] = 95, onset: Seconds = 0, lasts: Lasting = FOR_EVER) -> Script:
    """Atrial fibrillation."""
    return Script(quiver_mv=0.035).episode(onset, lasts, rhythm="af", bpm=bpm)


def ectopic(ectopy: Share = 0.1, run: Run = 1) -> Script:
    """Ventricular ectopic beats from one focus."""
    return Script(ectopy=ectopy, run=run)


def multiform(ectopy: Share = 0.2, foci: Annotated[int, Meta(ge=1, le=len(FOCI))] = 3) -> Script:
    """Ventricular ectopic beats of several shapes."""
    return Script(ectopy=ectopy, foci=foci)


def couplets(ectopy: Share = 0.12) -> Script:
    """Ventricular ectopic beats in pairs."""
    return Script(ectopy=ectopy, run=2)


def bigeminy(onset: Seconds = 0, lasts: Lasting = FOR_EVER) -> Script:
    """Every second beat is ventricular."""
    return Script().episode(onset, lasts, ectopy_every=1)


def trigeminy(onset: Seconds = 0, lasts: Lasting = FOR_EVER) -> Script:
    """Every third beat is ventricular."""
    return Script().episode(onset, lasts, ectopy_every=2)


def fusion(ectopy: Share = 0.1) -> Script:
    """Late ventricular beats that fuse with the conducted ones."""
    return Script(ectopy=ectopy, ectopic_label="F")


def supraventricular(ectopy: Share = 0.1, run: Run = 1) -> Script:
    """Early atrial beats, with their own P wave and the usual QRS."""
    return Script(ectopy=ectopy, ectopic_label="S", run=run)


def lbbb(dyssynchrony_ms: Dyssynchrony | None = None) -> Script:
    """Left bundle branch block."""
    return Script(conduction="left block", dyssynchrony_ms=dyssynchrony_ms)


def rbbb(dyssynchrony_ms: Dyssynchrony | None = None) -> Script:
    """Right bundle branch block."""
    return Script(conduction="right block", dyssynchrony_ms=dyssynchrony_ms)


def long_qt(qtc_ms: Annotated[float, Meta(ge=280, le=700)] = 540) -> Script:
    """A long QT interval."""
    return Script(bpm=62.0, qtc_ms=qtc_ms)


def av_block(
    degree: Block = "first", pr_ms: Annotated[float, Meta(ge=80, le=500)] | None = None, escape_bpm: EscapeBpm = 38
) -> Script:
    """A long PR interval (270 ms), one beat in four dropped, or a junctional escape rhythm."""
    if degree == "first":
        return Script(pr_ms=pr_ms or 270.0)
    return Script(rhythm=degree, pr_ms=pr_ms, escape_bpm=escape_bpm)
