"""What happens in the heart and when: the ground truth, from which the signal is drawn. Times are in seconds."""

import math
import random

import msgspec

from simulators.patient import Patient, Shape
from simulators.script import Condition

_SLOW_RHYTHMS = ((0.098, 0.014), (0.071, 0.008), (0.023, 0.012), (0.0071, 0.010))  # Hz, and share of the RR interval
_BREATH_SHARE, _JITTER_SHARE = 0.022, 0.005
_RESTING_BPM = 72.0
_QT_MEMORY_S, _QT_AT_ONCE = 25.0, 0.2  # QT follows a change of rate: a part at once, and the rest slowly
_QT_MOST_OF_RR, _QT_PER_QRS, _LEAST_JT_S = 0.78, 0.7, 0.1
_ALTERNANS_GROWS_BPM = 5.0


class PWave(msgspec.Struct, frozen=True):
    t: float  # its onset
    origin: str  # a key of shapes.P_WAVES


class Quiver(msgspec.Struct, frozen=True):
    """A piece of fibrillation. It joins the next without a seam."""

    t: float
    length: float
    chamber: str
    size_mv: float


class Pulse(msgspec.Struct, frozen=True):
    t: float  # its onset
    site: str  # a key of shapes.PACING_SITES
    captured: bool

    @property
    def chamber(self) -> str:
        return "atrial" if self.site == "atrium" else "ventricular"


class Beat(msgspec.Struct, frozen=True, kw_only=True):
    number: int
    t: float  # the QRS's peak over all leads
    label: str
    form: Shape
    condition: Condition
    p_on: float | None  # of the P wave that led to this beat
    p_peak: float | None
    p_off: float | None
    qrs_on: float
    qrs_off: float
    t_peak: float
    t_off: float
    alternans_uv: float  # the even–odd difference in the largest lead, signed by whether this beat is the higher

    @property
    def shape(self) -> str:
        return self.form.name

    @property
    def dyssynchrony_ms(self) -> float:
        """V6's activation time less V1's."""
        chosen = self.condition.dyssynchrony_ms
        return self.form.dyssynchrony_ms if chosen is None or self.label in "VF" else chosen


Happening = PWave | Quiver | Pulse | Beat


class Heart:
    """The state that a rhythm carries from one cycle to the next, and the means to make things happen."""

    def __init__(self, patient: Patient, start: Condition) -> None:
        self.patient = patient
        self.random = random.Random(patient.seed)
        self.now = 0.15 * patient.scale  # when the current cycle starts; nothing in it happens earlier
        self.cycles = 0
        self.beats = 0
        self.last_qrs = self.now - 60 / start.bpm
        self.happenings: list[Happening] = []
        self._usual_rr = 60 / start.bpm
        self._phases = [self.random.uniform(0, math.tau) for _ in _SLOW_RHYTHMS]

    def sinus_interval(self, condition: Condition) -> float:
        """The time to the next sinus impulse. It varies with breath and blood pressure, and less when fast."""
        scale = self.patient.scale
        swing = self.random.gauss(0, _JITTER_SHARE) - _BREATH_SHARE * self.patient.breath(self.now)
        for (hz, share), phase in zip(_SLOW_RHYTHMS, self._phases, strict=True):
            swing += share * math.sin(math.tau * hz * self.now / scale + phase)
        calm = min(_RESTING_BPM / (condition.bpm * scale), 1.0) ** 2
        interval = 60 / condition.bpm * (1 + swing * calm * condition.variability * self.patient.variability)
        return interval + min(condition.rr_alternans_ms / 2000, interval / 4) * (-1) ** self.cycles

    def pr(self, condition: Condition) -> float:
        """From the P wave's onset to the QRS's. It shortens as the rate rises."""
        if condition.pr_ms is not None:
            return condition.pr_ms / 1000
        scale = self.patient.scale
        return self.patient.pr_ms / 1000 * scale * min(_RESTING_BPM / (condition.bpm * scale), 1.1) ** 0.3

    def p_wave(self, t: float, origin: str = "sinus") -> PWave:
        self.happenings.append(wave := PWave(t, origin))
        return wave

    def pulse(self, t: float, site: str, captured: bool = True) -> None:
        self.happenings.append(Pulse(t, site, captured))

    def beat(self, onset: float, label: str, form: Shape, condition: Condition, p: PWave | None = None) -> None:
        qrs_off = onset + form.qrs.width
        jt = max(self._qt(onset, form, condition) - form.qrs.width, _LEAST_JT_S * self.patient.scale)
        beat = Beat(
            number=self.beats,
            t=onset + form.qrs.peak,
            label=label,
            form=form,
            condition=condition,
            p_on=p.t if p else None,
            p_peak=p.t + self.patient.p_waves[p.origin].peak if p else None,
            p_off=p.t + self.patient.p_waves[p.origin].width if p else None,
            qrs_on=onset,
            qrs_off=qrs_off,
            t_peak=qrs_off + jt * self.patient.t_peak_share,
            t_off=qrs_off + jt,
            alternans_uv=0.0 if label in "VF" else self._alternans_uv(condition),
        )
        self.happenings.append(beat)
        self.beats, self.last_qrs = self.beats + 1, onset

    def _qt(self, onset: float, form: Shape, condition: Condition) -> float:
        """By Fridericia's rule, on the rate that the muscle remembers."""
        scale, expected_rr = self.patient.scale, 60 / condition.bpm
        rr = min(onset - self.last_qrs, 2 * expected_rr) if self.beats else expected_rr
        self._usual_rr += (rr - self._usual_rr) * -math.expm1(-rr / (_QT_MEMORY_S * scale))
        felt_rr = _QT_AT_ONCE * rr + (1 - _QT_AT_ONCE) * self._usual_rr
        qt = (condition.qtc_ms or self.patient.qtc_ms) / 1000 * scale * math.cbrt(felt_rr / scale)
        widening = form.qrs.width - self.patient.shape("normal").qrs.width
        return min(qt + _QT_PER_QRS * widening, _QT_MOST_OF_RR * expected_rr)

    def _alternans_uv(self, condition: Condition) -> float:
        grown = min(max((condition.bpm - condition.alternans_from_bpm) / _ALTERNANS_GROWS_BPM, 0.0), 1.0)
        return condition.alternans_uv * grown * condition.alternans_phase * (-1) ** self.beats
