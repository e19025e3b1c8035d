"""Scenarios with a pacemaker."""

from typing import Annotated, Literal

from msgspec import Meta

from simulators.scenarios.kinds import FOR_EVER, Dyssynchrony, EscapeBpm, Lasting, Seconds, Share
from simulators.script import PulseShape, Script

AvDelay = Annotated[float, Meta(ge=40, le=350)]
VvDelay = Annotated[float, Meta(ge=-100, le=100)]
Height = Annotated[float, Meta(ge=0.01, le=1000)]
Width = Annotated[float, Meta(ge=0.03, le=2)]
Mode = Literal["ventricular", "dual", "crt"]
_BPM, _VV_MS = 70.0, 20.0


def paced_atrial(pulse: PulseShape = "blip", pulse_mv: Height | None = None, pulse_ms: Width | None = None) -> Script:
    """The atrium is paced, and conducts."""
    return _paced("atrial", pulse_shape=pulse, pulse_mv=pulse_mv, pulse_ms=pulse_ms)


def paced_ventricular(
    pulse: PulseShape = "blip", pulse_mv: Height | None = None, pulse_ms: Width | None = None
) -> Script:
    """The right ventricle is paced."""
    return _paced("ventricular", pulse_shape=pulse, pulse_mv=pulse_mv, pulse_ms=pulse_ms)


def paced_dual(
    av_ms: AvDelay = 170, pulse: PulseShape = "blip", pulse_mv: Height | None = None, pulse_ms: Width | None = None
) -> Script:
    """The atrium and the right ventricle are paced."""
    return _paced("dual", av_ms=av_ms, pulse_shape=pulse, pulse_mv=pulse_mv, pulse_ms=pulse_ms)


def crt(
    av_ms: AvDelay = 150,
    vv_ms: VvDelay = _VV_MS,
    change_at: Seconds = 60,
    then_av_ms: AvDelay | None = None,
    then_vv_ms: VvDelay | None = None,
    dyssynchrony_ms: Dyssynchrony | None = None,
    pulse: PulseShape = "blip",
    pulse_mv: Height | None = None,
    pulse_ms: Width | None = None,
) -> Script:
    """The atrium and both ventricles are paced, the left first where `vv_ms` is positive."""
    pulses = {"pulse_shape": pulse, "pulse_mv": pulse_mv, "pulse_ms": pulse_ms}
    script = _paced("crt", av_ms=av_ms, vv_ms=vv_ms, dyssynchrony_ms=dyssynchrony_ms, **pulses)
    return script.change(change_at, av_ms=then_av_ms or av_ms, vv_ms=vv_ms if then_vv_ms is None else then_vv_ms)


def crt_tuning(hold: Lasting = 60) -> Script:
    """Left bundle branch block with the pacemaker off, then VV delays of 0, 20 and 60 ms."""
    script = _paced("sinus", conduction="left block", av_ms=150.0, vv_ms=0.0).change(hold, rhythm="crt")
    return script.change(2 * hold, vv_ms=20.0).change(3 * hold, vv_ms=60.0)


def loss_of_capture(
    mode: Mode = "ventricular", lost: Share = 0.25, onset: Seconds = 15, lasts: Lasting = FOR_EVER
) -> Script:
    """A share of the ventricular stimuli bring no beat."""
    return _paced(mode).episode(onset, lasts, capture=1 - lost)


def pacer_stops(
    mode: Mode = "ventricular", escape_bpm: EscapeBpm = 28, onset: Seconds = 20, lasts: Lasting = 15
) -> Script:
    """The pacemaker stops, and leaves complete AV block."""
    return _paced(mode, escape_bpm=escape_bpm).episode(onset, lasts, rhythm="complete")


def _paced(rhythm: str, **fields: object) -> Script:
    return Script(**{"rhythm": rhythm, "bpm": _BPM, "vv_ms": _VV_MS} | fields)
