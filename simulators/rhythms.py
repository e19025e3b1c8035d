"""The rhythms. Each makes one cycle happen, from `heart.now` on, and returns its length in seconds."""

import math
from collections.abc import Callable, Iterator

from simulators.heart import Happening, Heart, Quiver
from simulators.patient import Patient
from simulators.script import Condition, Script

_IDLE_S = 0.05
_PREMATURE_SHARE, _RESET_SHARE = 0.64, 1.08  # of the sinus interval, before and after an atrial ectopic beat
_RUN_SHARE = 0.82  # of the coupling interval, between the beats of a run
_RECOVERY_SHARE = 0.7  # of the sinus interval: an impulse sooner after a ventricular beat is blocked
_WENCKEBACH_S = (0.02, 0.11, 0.15, None)  # what each cycle adds to PR; None is blocked
_MOBITZ_S = (0.0, 0.0, 0.0, None)
_QUIVER_S = 0.25
_AF_REFRACTORY_SHARE, _AF_WAIT_SHAPE = 0.55, 3.0  # of the mean interval; the wait after it is gamma-distributed
_ATRIAL_LATENCY_S, _VENTRICULAR_LATENCY_S = 0.02, 0.008


def cycles(patient: Patient, script: Script) -> Iterator[tuple[float, list[Happening]]]:
    """For ever, each cycle's start and what happens in it."""
    heart, rhythm = Heart(patient, script.at(0)), script.at(0).rhythm
    while True:
        condition, heart.happenings = script.at(heart.now), []
        if condition.rhythm != rhythm:  # a new rhythm waits for the ventricles to recover from the old
            rhythm = condition.rhythm
            heart.now = max(heart.now, heart.last_qrs + _RECOVERY_SHARE * 60 / condition.bpm)
        length = RHYTHMS[rhythm](heart, condition)
        yield heart.now, heart.happenings
        heart.now += length
        heart.cycles += 1


def _sinus(heart: Heart, condition: Condition) -> float:
    interval = heart.sinus_interval(condition)
    _conduct(heart, condition, heart.now)
    if not _ectopy_is_due(heart, condition):
        return interval
    if condition.ectopic_label == "S":
        return _atrial_ectopics(heart, condition, interval)
    if condition.ectopic_label == "F":
        p = heart.p_wave(heart.now + interval)
        heart.beat(p.t + 0.8 * heart.pr(condition), "F", heart.patient.shape("fusion"), condition, p)
        return 2 * interval
    _ventricular_ectopics(heart, condition, interval)
    length = interval  # the sinus node keeps its time, which makes the pause compensatory
    while heart.now + length + heart.pr(condition) < heart.last_qrs + _RECOVERY_SHARE * interval:
        heart.p_wave(heart.now + length)
        length += interval
    return length


def _conduct(heart: Heart, condition: Condition, t: float, origin: str = "sinus", delay: float = 0.0) -> None:
    label, form = "S" if origin == "ectopic" else "N", heart.patient.shape(condition.conduction)
    heart.beat(t + heart.pr(condition) + delay, label, form, condition, heart.p_wave(t, origin))


def _ectopy_is_due(heart: Heart, condition: Condition) -> bool:
    if condition.ectopy_every:
        return (heart.cycles + 1) % condition.ectopy_every == 0
    return heart.random.random() < condition.ectopy


def _atrial_ectopics(heart: Heart, condition: Condition, interval: float) -> float:
    length = 0.0
    for _ in range(condition.run):
        length += interval * _PREMATURE_SHARE * heart.random.uniform(0.94, 1.06)
        _conduct(heart, condition, heart.now + length, "ectopic")
    return length + interval * _RESET_SHARE


def _ventricular_ectopics(heart: Heart, condition: Condition, interval: float) -> None:
    patient = heart.patient
    focus = heart.random.choice(patient.foci[: condition.foci])
    coupling = min(patient.coupling[focus] * math.sqrt(interval * patient.scale), 0.8 * interval)
    for i in range(condition.run):
        gap = coupling * (_RUN_SHARE if i else 1.0) * heart.random.uniform(0.98, 1.02)
        heart.beat(heart.last_qrs + gap, "V", patient.shape(focus), condition)


def _second_degree(delays: tuple[float | None, ...]) -> Callable[[Heart, Condition], float]:
    def rhythm(heart: Heart, condition: Condition) -> float:
        if (delay := delays[heart.cycles % len(delays)]) is None:
            heart.p_wave(heart.now)
        else:
            _conduct(heart, condition, heart.now, delay=delay)
        return heart.sinus_interval(condition)

    return rhythm


def _complete_block(heart: Heart, condition: Condition) -> float:
    """The atria beat alone. The junction escapes at its own rate, if it has one."""
    interval = heart.sinus_interval(condition)
    heart.p_wave(heart.now)
    while condition.escape_bpm and (due := heart.last_qrs + 60 / condition.escape_bpm) < heart.now + interval:
        heart.beat(max(due, heart.now), "N", heart.patient.shape(condition.conduction), condition)
    return interval


def _asystole(heart: Heart, condition: Condition) -> float:
    return _IDLE_S


def _ventricular_tachycardia(heart: Heart, condition: Condition) -> float:
    heart.beat(heart.now, "V", heart.patient.shape(heart.patient.foci[0]), condition)
    return 60 / condition.bpm * heart.random.uniform(0.985, 1.015)


def _ventricular_fibrillation(heart: Heart, condition: Condition) -> float:
    heart.happenings.append(Quiver(heart.now, _QUIVER_S, "ventricular", condition.quiver_mv))
    return _QUIVER_S


def _atrial_fibrillation(heart: Heart, condition: Condition) -> float:
    wait = heart.random.gammavariate(_AF_WAIT_SHAPE, (1 - _AF_REFRACTORY_SHARE) / _AF_WAIT_SHAPE)
    interval = 60 / condition.bpm * min(_AF_REFRACTORY_SHARE + wait, 1.8)
    heart.happenings.append(Quiver(heart.now, interval, "atrial", condition.quiver_mv))
    heart.beat(heart.now, "N", heart.patient.shape(condition.conduction), condition)
    return interval


def _atrial_pacing(heart: Heart, condition: Condition) -> float:
    heart.pulse(heart.now, "atrium")
    _conduct(heart, condition, heart.now + _ATRIAL_LATENCY_S, "paced")
    return _pacing_interval(heart, condition)


def _ventricular_pacing(heart: Heart, condition: Condition) -> float:
    _stimulate(heart, condition, heart.now, None)
    return _pacing_interval(heart, condition)


def _dual_pacing(heart: Heart, condition: Condition) -> float:
    heart.pulse(heart.now, "atrium")
    _stimulate(heart, condition, heart.now + condition.av_ms / 1000, heart.now + _ATRIAL_LATENCY_S)
    return _pacing_interval(heart, condition)


def _stimulate(heart: Heart, condition: Condition, t: float, p_onset: float | None) -> None:
    """Paces the right ventricle or both, the first of them at `t`."""
    p = None if p_onset is None else heart.p_wave(p_onset, "paced")
    captured = heart.random.random() < condition.capture
    if condition.rhythm == "crt":
        heart.pulse(t + max(-condition.vv_ms, 0) / 1000, "left ventricle", captured)
        heart.pulse(t + max(condition.vv_ms, 0) / 1000, "right ventricle", captured)
        form = heart.patient.shape("biventricular", condition.vv_ms)
    else:
        heart.pulse(t, "right ventricle", captured)
        form = heart.patient.shape("right paced")
    if captured:
        heart.beat(t + _VENTRICULAR_LATENCY_S, "P", form, condition, p)


def _pacing_interval(heart: Heart, condition: Condition) -> float:
    """The pacemaker's clock is exact. It senses an ectopic beat, and starts again from that."""
    interval, paced = 60 / condition.bpm, heart.last_qrs
    if paced >= heart.now and _ectopy_is_due(heart, condition):
        _ventricular_ectopics(heart, condition, interval)
    return interval + heart.last_qrs - paced


RHYTHMS: dict[str, Callable[[Heart, Condition], float]] = {
    "sinus": _sinus,
    "wenckebach": _second_degree(_WENCKEBACH_S),
    "mobitz": _second_degree(_MOBITZ_S),
    "complete": _complete_block,
    "asystole": _asystole,
    "vt": _ventricular_tachycardia,
    "vf": _ventricular_fibrillation,
    "af": _atrial_fibrillation,
    "atrial": _atrial_pacing,
    "ventricular": _ventricular_pacing,
    "dual": _dual_pacing,
    "crt": _dual_pacing,
}
