import pytest

import simulators
from benchmarks.records import Record, of_type, play


@pytest.fixture
def patient():
    """A simulated record on two leads, and its true beats."""

    def make(scenario, seconds=80, leads=("II", "V2"), **parameters):
        study = simulators.study(scenario, seconds, leads=list(leads), fs=250, **parameters)
        return Record(scenario, 250, list(leads), study.samples.copy()), study.beat_times

    return make


@pytest.fixture
def alarms():
    def play_for(record, *names, **settings):
        events = of_type(play(record, analyses=["alarms"], settings=settings), "alarm")
        return [event for event in events if not names or event.name in names]

    return play_for
