"""The signal is that of a heart, and the ground truth describes it."""

import numpy as np
import pytest

from simulators import study

CLEAN = {"fs": 500, "quiet": True, "noise_uv": 0}


def between(patient, start, stop):
    """Each lead's samples."""
    return dict(
        zip(patient.leads, patient.samples[round(start * patient.fs) : round(stop * patient.fs)].T, strict=True)
    )


def labels(patient):
    return "".join(beat.label for beat in patient.beats)


@pytest.mark.parametrize("seed", range(20))
def test_a_normal_beat_is_a_textbook_one(seed):
    patient = study("normal", 2.5, seed=seed, **CLEAN)
    beat = patient.beats[1]
    p, qrs = between(patient, beat.p_on, beat.p_off), between(patient, beat.qrs_on, beat.qrs_off)
    t = between(patient, beat.qrs_off, beat.t_off)
    r_over_s = [qrs[lead].max() / -qrs[lead].min() for lead in ("V1", "V3", "V5")]
    assert r_over_s[0] < 0.6 and r_over_s[2] > 1.5 and r_over_s == sorted(r_over_s)
    assert -0.25 < qrs["V6"][:12].min() < -0.03  # the septal q
    assert 0 < np.degrees(np.arctan2(qrs["aVF"].sum(), qrs["I"].sum())) < 90
    assert 0.05 < p["II"].max() < 0.25
    assert t["II"].max() > 0.1 and t["aVR"].min() < -0.1
    slope = np.diff(t["V4"][10:])
    assert -slope.min() > 1.3 * slope.max()
    assert 0.12 < beat.qrs_on - beat.p_on < 0.2 and 0.07 < beat.qrs_off - beat.qrs_on < 0.1


@pytest.mark.parametrize("scenario", ["normal", "lbbb", "rbbb", "long-qt", "rabbit"])
def test_the_boundaries_hold_the_waves(scenario):
    patient = study(scenario, 3, **CLEAN | {"fs": 2000})
    size, beat = np.linalg.norm(patient.samples, axis=1), patient.beats[1]

    def at(t):
        return size[round(t * patient.fs)]

    first = round(beat.qrs_on * patient.fs)
    assert (first + size[first : first + 400].argmax()) / patient.fs == pytest.approx(beat.t, abs=0.003)
    assert at(beat.p_on) < 0.3 * at(beat.p_peak)
    assert at(beat.qrs_on) < 0.02 * at(beat.t) < at(beat.qrs_on + 0.012)
    assert at(beat.t_off) < 0.02 * at(beat.t_peak) < at(0.8 * beat.t_off + 0.2 * beat.t_peak)


@pytest.mark.parametrize("bpm", [40, 72, 130])
def test_qt_follows_the_rate(bpm):
    beats = study("long-qt", 60, bpm=bpm, qtc_ms=400).beats
    assert np.mean([beat.t_off - beat.qrs_on for beat in beats]) == pytest.approx(0.4 * (60 / bpm) ** (1 / 3), rel=0.02)


def test_the_rate_and_the_r_wave_vary_with_breath():
    patient = study("normal", 120, fs=500, leads=["V4"], wander_uv=0)
    rr = np.diff(patient.beat_times)
    assert 60 / rr.mean() == pytest.approx(72, abs=1) and 0.01 < rr.std() < 0.06
    breath = [patient.recording.patient.breath(beat.t) for beat in patient.beats]
    heights = [between(patient, beat.qrs_on, beat.t + 0.01)["V4"].max() for beat in patient.beats]
    assert np.corrcoef(breath, heights)[0, 1] < -0.7 and np.corrcoef(breath[:-1], rr)[0, 1] < -0.4


@pytest.mark.parametrize(("scenario", "bpm"), [("bradycardia", 45), ("tachycardia", 130)])
def test_a_rate_comes_and_goes(scenario, bpm):
    times = study(scenario, 90, onset=30, lasts=30).beat_times
    rates = [60 / np.diff(times[(times > start) & (times < start + 24)]).mean() for start in (5, 35, 65)]
    assert rates == pytest.approx([72, bpm, 72], rel=0.04)


@pytest.mark.parametrize(
    ("scenario", "present", "absent"),
    [
        ("bigeminy", "NVNVNVNV", "NN"),
        ("trigeminy", "NNVNNVNNV", "NNN"),
        ("couplets", "NVVN", "NVN"),
        ("ectopic", "NVN", "VV"),
        ("supraventricular", "NSN", "V"),
        ("fusion", "NFN", "V"),
    ],
)
def test_ectopic_patterns(scenario, present, absent):
    assert present in labels(study(scenario, 90)) and absent not in labels(study(scenario, 90))


def test_a_ventricular_beat_is_early_and_wide_and_its_pause_compensates():
    before, ectopic, after = study("bigeminy", 5, quiet=True).beats[:3]
    assert ectopic.qrs_on - before.qrs_on < 0.6 and ectopic.qrs_off - ectopic.qrs_on > 0.13 and ectopic.p_on is None
    assert after.t - before.t == pytest.approx(2 * 60 / 72, rel=0.03)


def test_multiform_beats_differ_in_the_signal():
    patient = study("multiform", 60, ectopy=0.6, foci=4, **CLEAN)
    shapes = {beat.shape: patient.samples[round(beat.t * 500) - 30 :][:60].ravel() for beat in patient.beats[:-1]}
    assert len(shapes) == 5 and np.triu(np.corrcoef(list(shapes.values())), 1).max() < 0.9


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("scenario", "sign"), [("lbbb", -1), ("rbbb", 1)])
def test_a_bundle_branch_block_ends_toward_the_late_side(scenario, sign, seed):
    patient = study(scenario, 1, seed=seed, **CLEAN)
    beat = patient.beats[0]
    late = between(patient, beat.qrs_off - 0.05, beat.qrs_off - 0.01)
    assert beat.qrs_off - beat.qrs_on > 0.12
    assert sign * late["V1"].mean() > 0.2 and sign * late["V6"].mean() < -0.05


def test_av_block():
    def pr(degree):
        return [beat.qrs_on - beat.p_on for beat in study("av-block", 5, degree=degree).beats[:3]]

    assert pr("first") == pytest.approx([0.27] * 3)
    assert np.diff(pr("wenckebach")).min() > 0.03 and np.ptp(pr("mobitz")) < 1e-9
    dropping, complete = (study("av-block", 60, degree=degree) for degree in ("mobitz", "complete"))
    assert len(dropping.beats) / len(dropping.p_waves) == pytest.approx(0.75, abs=0.02)
    assert (len(complete.p_waves), len(complete.beats)) == pytest.approx((72, 38), abs=1)


@pytest.mark.parametrize("p_waves", [False, True])
def test_asystole_is_a_live_signal_with_no_beat(p_waves):
    patient = study("asystole", 30, p_waves=p_waves, fs=250, wander_uv=0)
    assert 9 < np.diff(patient.beat_times).max() < 12
    size = np.ptp(between(patient, 17, 24)["II"])
    assert 0.1 < size < 0.3 if p_waves else 0.01 < size < 0.1


def test_repeat_plays_the_changes_again():
    assert (np.diff(study("asystole", 90, repeat=30).beat_times) > 4).sum() == 3


def t_peaks(patient):
    rows = np.arange(len(patient.samples))
    times = np.array([beat.t_peak for beat in patient.beats[:-1]]) * patient.fs
    return np.transpose([np.interp(times, rows, lead) for lead in patient.samples.T]) * 1000


def even_less_odd(peaks):
    return peaks[::2].mean(axis=0) - peaks[1::2].mean(axis=0)


@pytest.mark.parametrize("uv", [0, 2, 100])
def test_alternans_has_the_stated_size(uv):
    patient = study("alternans", 60, uv=uv, **CLEAN)
    stated = list(patient.alternans_uv(patient.beats[0]).values())
    assert max(stated) == pytest.approx(uv)
    assert np.abs(even_less_odd(t_peaks(patient))) == pytest.approx(stated, abs=0.3)


def test_alternans_reverses_its_phase():
    peaks = t_peaks(study("alternans-reversal", 50, at=25, leads=["V4"], **CLEAN))
    assert even_less_odd(peaks[:40]) == pytest.approx(-even_less_odd(peaks[42:]), abs=1)
    assert abs(even_less_odd(peaks[:40])) > 20


def test_alternans_begins_at_its_rate():
    beats = study("alternans-onset", 660).beats
    assert min(beat.condition.bpm for beat in beats if beat.alternans_uv) == pytest.approx(100, abs=0.2)
    assert (beats[0].alternans_uv, max(beat.alternans_uv for beat in beats), beats[-1].alternans_uv) == (0, 30, 0)


def test_the_imitations_alternate_but_have_no_alternans():
    breathing, rr, qrs = (study(name, 40, fs=500) for name in ("fast-breathing", "alternating-rr", "alternating-qrs"))
    assert not any(beat.alternans_uv for patient in (breathing, rr, qrs) for beat in patient.beats)
    assert np.abs(even_less_odd(t_peaks(breathing))).max() > 15
    assert even_less_odd(np.diff(rr.beat_times)) == pytest.approx(0.04, abs=0.005)
    heights = np.array([np.ptp(between(qrs, beat.qrs_on, beat.t + 0.04)["V4"]) for beat in qrs.beats])
    assert even_less_odd(heights) / heights.mean() == pytest.approx(0.15, abs=0.02)


@pytest.mark.parametrize(
    ("scenario", "raised", "lowered"),
    [
        ("anterior-infarction", ["V1", "V2", "V3", "V4"], []),
        ("inferior-infarction", ["II", "III", "aVF"], ["aVL"]),
        ("st-depression", ["aVR"], ["II", "V4", "V5", "V6"]),
    ],
)
def test_st_shifts_in_its_territory_as_stated(scenario, raised, lowered):
    patient = study(scenario, 12, onset=3, rise=6, **CLEAN)
    first, last = patient.beats[1], patient.beats[-2]
    before, after = (patient.samples[round(beat.qrs_off * 500) + 2] * 1000 for beat in (first, last))
    shift = patient.st_shift_uv(last)
    assert after - before == pytest.approx(list(shift.values()), abs=6)
    assert all(shift[lead] > 100 for lead in raised) and all(shift[lead] < -100 for lead in lowered)


@pytest.mark.parametrize(("scenario", "lead"), [("anterior-infarction", "V3"), ("inferior-infarction", "III")])
def test_an_infarction_leaves_a_q_wave_and_an_inverted_t(scenario, lead):
    patient = study(scenario, 13, onset=0, rise=1, **CLEAN)
    beat = patient.beats[-2]
    assert between(patient, beat.qrs_on, beat.qrs_on + 0.03)[lead].min() < -0.3
    assert between(patient, beat.t_peak, beat.t_off)[lead].min() < -0.1


def test_a_change_of_posture_turns_the_qrs_too():
    patient = study("posture", 12, onset=3, **CLEAN)
    before, after = (patient.samples[round(beat.t * 500)] for beat in (patient.beats[1], patient.beats[-2]))
    assert np.abs(after - before).max() > 0.3
