import numpy as np
import pytest

import simulators
from benchmarks.records import Record, of_type, play
from rtmon import Monitor


def patient(scenario, seconds=80, **parameters):
    study = simulators.study(scenario, seconds, leads=["II", "V2"], fs=250, **parameters)
    return Record(scenario, 250, ["II", "V2"], study.samples.copy()), study.beat_times


def alarms(record, name=None, **settings):
    events = of_type(play(record, analyses=["alarms"], settings=settings), "alarm")
    return [event for event in events if name in (None, event.name)]


@pytest.mark.parametrize(
    ("name", "scenario", "beyond", "near_miss"),
    [
        ("bradycardia", "bradycardia", 45, 55),
        ("extreme_bradycardia", "bradycardia", 34, 45),
        ("tachycardia", "tachycardia", 130, 112),
        ("extreme_tachycardia", "tachycardia", 155, 132),
    ],
)
def test_a_rate_alarm_is_raised_once_and_cleared_but_not_by_a_near_miss(name, scenario, beyond, near_miss):
    raised, cleared = alarms(patient(scenario, bpm=beyond, onset=15, lasts=35)[0], name)
    assert (raised.state, cleared.state) == ("raised", "cleared")
    assert 15 < raised.at < 33 and 50 < cleared.at < 68
    assert alarms(patient(scenario, bpm=near_miss, onset=15, lasts=35)[0], name) == []


@pytest.mark.parametrize("scenario", ["normal", "ectopic", "bigeminy", "hum", "noise"])
def test_an_ordinary_rate_raises_no_rate_alarm(scenario):
    assert [alarm for alarm in alarms(patient(scenario)[0]) if alarm.priority != "low"] == []


@pytest.mark.parametrize("p_waves", [False, True])
def test_asystole_comes_4_s_after_the_last_beat_and_clears_with_the_next(p_waves):
    record, beats = patient("asystole", onset=20, lasts=15, p_waves=p_waves)
    raised, cleared = alarms(record, "asystole")
    assert raised.at - beats[beats < 25][-1] == pytest.approx(4, abs=0.05)
    assert (raised.priority, cleared.state) == ("high", "cleared")
    assert 0 < cleared.at - beats[beats > 25][0] < 3


def test_a_pause_of_3_s_is_no_asystole_unless_the_limit_says_so():
    record, beats = patient("asystole", onset=20, lasts=2.6)
    assert 2.6 < np.diff(beats).max() < 3.9
    assert alarms(record, "asystole") == []
    assert len(alarms(record, "asystole", **{"alarms.asystole_s": 2.2})) == 2


def test_asystole_latches_until_it_is_acknowledged():
    monitor, (record, _) = Monitor(250, ["II", "V2"]), patient("asystole", onset=20, lasts=10)
    monitor.feed(record.samples[:-1])
    assert [(alarm.name, alarm.raised) for alarm in monitor._status().alarms] == [("asystole", False)]
    monitor.acknowledge()
    assert [alarm.state for alarm in of_type(monitor.feed(record.samples[-1:]), "alarm")] == ["acknowledged"]
    assert monitor._status().alarms == ()


def test_neither_a_gap_nor_the_end_clears_asystole():
    record, _ = patient("asystole", onset=20, lasts=100)
    record.samples[30 * 250 : 40 * 250] = np.nan
    assert [alarm.state for alarm in alarms(record, "asystole")] == ["raised"]


def test_one_lead_off_is_low_and_all_off_is_medium_and_no_asystole():
    record, _ = patient("normal")
    record.samples[20 * 250 : 60 * 250, 1] = 0
    record.samples[30 * 250 : 60 * 250, 0] = 0
    changes = [(alarm.name, alarm.state, alarm.priority, alarm.leads) for alarm in alarms(record)]
    assert changes == [
        ("lead_off", "raised", "low", ("V2",)),
        ("lead_off", "cleared", "low", ("V2",)),
        ("lead_off", "raised", "medium", ("II", "V2")),
        ("lead_off", "cleared", "medium", ("II", "V2")),
    ]


def test_a_short_dropout_raises_nothing():
    record, _ = patient("normal")
    record.samples[5000:5100] = np.nan
    assert alarms(record) == []


def test_a_rabbit_s_rate_is_normal_for_a_rabbit_only():
    rabbit = simulators.study("rabbit", 20)
    assert alarms(rabbit, profile="rabbit") == []
    assert "extreme_tachycardia" in [alarm.name for alarm in alarms(rabbit)]
