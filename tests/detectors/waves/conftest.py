"""Simulated and drawn ECGs, played to a monitor."""

from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks.records import Record, of_type, play
from simulators.truth import study

FS = 500


def analysed(record, step=None, **settings):
    events = play(record, step, analyses=["waves"], settings=settings)
    return SimpleNamespace(
        events=events,
        beats=of_type(events, "beat"),
        intervals=of_type(events, "intervals"),
        measurements=of_type(events, "measurement"),
        average=events[-1].results["intervals"],
        hrv=events[-1].results["hrv"],
    )


@pytest.fixture(scope="session")
def analyse():
    return analysed


@pytest.fixture(scope="session")
def simulate():
    """A scenario's record and its true beats."""

    @cache
    def make(scenario, seconds=20, leads=None, fs=FS, **parameters):
        truth = study(scenario, seconds, leads=leads, fs=fs, seed=2, **parameters)
        return Record(scenario, truth.fs, list(truth.leads), truth.samples), truth.beats

    return make


@pytest.fixture(scope="session")
def draw():
    """Beats of raised cosines, whose sizes are exact. A wave is (start, length, mV), in seconds from the QRS onset."""
    usual = {"p": (-0.16, 0.1, 0.15), "r": (0.0, 0.07, 1.2), "s": (0.055, 0.035, -0.3), "t": (0.19, 0.2, 0.3)}

    def make(gains=None, onsets=None, **waves):
        gains, onsets = gains or {"II": 1.0}, np.arange(0.6, 14, 0.9) if onsets is None else onsets
        t = np.arange(round((onsets[-1] + 0.8) * FS)) / FS
        signal = np.zeros(len(t))
        for start, length, height in filter(None, (usual | waves).values()):
            for onset in onsets:
                signal += height * np.sin(np.pi * np.clip((t - onset - start) / length, 0, 1)) ** 2
        noise = np.random.default_rng(0).normal(0, 0.004, (len(t), len(gains)))
        return Record("drawn", FS, list(gains), signal[:, None] * list(gains.values()) + noise)

    return make
