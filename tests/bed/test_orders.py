"""Standby, a new patient and the audio pause."""

import numpy as np

from rtmon.bed.standby import LEAVING_S
from tests.bed.parts import FS, Given, bed_with, chunk, ecg


def play(bed, start, end, signal=None):
    for second in range(start, end):
        bed.step([chunk(second, second + 1, signal)], 0, second + 1)


def states(heard):
    return [event.state for event in heard.of("bed")]


def test_standby_is_silent_while_the_patient_leaves_and_is_away_and_ends_when_beats_return():
    (bed, heard), signal = bed_with(), np.concatenate([ecg()[:5000], np.zeros((5000, 2)), ecg()])
    play(bed, 0, 5, signal)
    bed.standby()
    play(bed, 5, 35, signal)
    bed.step([], 0, 39.0)
    assert bed.status.standby
    assert heard.events[-2].type == "summary"
    play(bed, 40, 60, signal)
    assert states(heard) == ["standby", "resumed"]
    assert not bed.status.standby and bed.status.bpm and bed.status.now > 8
    assert not heard.of("alarm")


def test_a_patient_who_never_leaves_is_monitored_again():
    bed, heard = bed_with()
    bed.standby()
    play(bed, 0, 20)
    assert bed.status.standby
    for second in range(20, 40):
        bed.step([chunk(second, second + 1)], 0, LEAVING_S + second)
    assert states(heard) == ["standby", "resumed"]


def test_standby_clears_no_data_and_can_be_ended_by_hand():
    bed, heard = bed_with()
    bed.step([], 0, 3.0)
    bed.standby()
    bed.step([], 0, 60.0)
    assert not bed.status.alarms
    bed.end_standby()
    bed.step([], 0, 61.0)
    bed.step([], 0, 64.0)
    assert heard.changes("no_data") == ["raised", "cleared", "raised"]


def test_a_new_patient_gets_a_new_run_whose_place_in_a_file_is_known():
    bed, heard = bed_with(source=Given(origin="replay"))
    play(bed, 0, 12)
    bed.admit()
    play(bed, 12, 13)
    assert states(heard) == ["admitted"]
    assert [start.offset for start in heard.of("start")] == [0, 12]
    assert (bed.status.now, bed.status.beats, heard.of("gap")) == (250 / FS, 0, [])


def test_an_audio_pause_counts_down_by_the_wall_clock_and_ends():
    bed, _ = bed_with()
    bed.pause_audio()
    left = []
    for now in (1.0, 100.0, 121.0):
        bed.step([], 0, now)
        left.append(bed.status.pause_left_s)
    assert left == [120, 21, None]
