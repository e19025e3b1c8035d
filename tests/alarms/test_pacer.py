"""The pacemaker's alarms, and `noise` for a storm, each from a signal."""

import numpy as np
import pytest

import simulators
from benchmarks.records import Record, of_type, play

LEADS = ["II", "V2", "V5"]


def patient(scenario, seconds=45, fs=2000, **parameters):
    return Record(
        scenario, fs, LEADS, simulators.study(scenario, seconds, leads=LEADS, fs=fs, **parameters).samples.copy()
    )


def alarms(record, *names):
    events = of_type(play(record, analyses=["alarms"]), "alarm")
    return [event for event in events if event.name in names or not names]


@pytest.mark.parametrize("mode", ["ventricular", "dual", "crt"])
def test_lost_capture_is_raised_once_and_cleared(mode):
    record = patient("loss-of-capture", mode=mode, lost=0.5, onset=15, lasts=8)
    raised, cleared = alarms(record, "pacer_not_capturing", "pacer_not_pacing")
    assert (raised.name, raised.state, cleared.state) == ("pacer_not_capturing", "raised", "cleared")
    assert 15 < raised.t < 23 and raised.at - raised.t < 2.5 and 23 < cleared.at < 32


@pytest.mark.parametrize("scenario", ["paced-atrial", "paced-dual", "crt"])
def test_an_atrial_pulse_far_from_its_qrs_and_an_ectopic_beat_are_no_failures(scenario):
    assert alarms(patient(scenario, ectopy=0.1), "pacer_not_capturing", "pacer_not_pacing", "noise") == []


def test_pulses_without_beats_are_asystole():
    raised = alarms(patient("loss-of-capture", 25, lost=1.0, onset=15), "asystole")
    assert [alarm.state for alarm in raised] == ["raised"] and 18 < raised[0].at < 19.5


def test_a_pacemaker_that_stops_is_raised_once_and_cleared():
    raised, cleared = alarms(patient("pacer-stops", onset=15, lasts=12), "pacer_not_pacing", "pacer_not_capturing")
    assert (raised.name, raised.state, cleared.state) == ("pacer_not_pacing", "raised", "cleared")
    assert 16 < raised.at < 20 and 27 < cleared.at < 37


def test_a_pacemaker_that_leaves_the_beat_to_a_quick_enough_heart_is_not():
    assert alarms(patient("pacer-stops", onset=15, lasts=12, escape_bpm=48), "pacer_not_pacing") == []


def test_a_pause_without_a_pacemaker_is_not_the_pacemakers():
    assert alarms(patient("asystole", 25, onset=15, lasts=3), "pacer_not_pacing") == []


@pytest.mark.parametrize("reads", [np.nan, 0.0])
def test_a_signal_that_is_lost_is_not_the_pacemakers(reads):
    record = patient("paced-ventricular", 35)
    record.samples[15 * 2000 : 22 * 2000] = reads
    assert alarms(record, "pacer_not_pacing", "pacer_not_capturing") == []


def test_a_storm_is_noise_and_no_failure_of_the_pacemaker():
    record = patient("electrosurgery", 35, 5000, onset=15, lasts=5, paced=True)
    raised, *_, cleared = found = alarms(record, "noise", "pacer_not_pacing", "pacer_not_capturing")
    assert {alarm.name for alarm in found} == {"noise"} and "storm of false pulses" in raised.reason
    assert (raised.state, cleared.state) == ("raised", "cleared") and 15 < raised.at < 16.5 and 20 < cleared.at < 30


def test_three_pulses_a_beat_at_150_bpm_are_no_storm():
    assert alarms(patient("crt", 20, 5000, bpm=150, av_ms=120, vv_ms=40), "noise") == []
