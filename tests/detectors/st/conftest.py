"""Drawn and simulated ECGs, played to the ST analysis."""

from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks.records import Record, of_type, play
from simulators.truth import study

FS = 250


def outcome(events):
    readings = of_type(events, "st")
    return SimpleNamespace(
        events=events,
        readings=readings,
        last={each.lead: each for each in readings},
        episodes=of_type(events, "st_episode"),
        causes=[each.cause for each in of_type(events, "st_reference")],
        rules=of_type(events, "st_findings"),
        alarms=[each for each in of_type(events, "alarm") if each.name.startswith("st_")],
        result=events[-1].results["st"],
    )


@pytest.fixture(scope="session")
def analyse():
    def run(record, step=None, **settings):
        return outcome(play(record, step, analyses=["st", "alarms"], settings=settings))

    run.outcome = outcome
    return run


@pytest.fixture(scope="session")
def simulate():
    """A scenario's record and its truth."""

    @cache
    def make(scenario, seconds, leads=None, fs=FS, **parameters):
        truth = study(scenario, seconds, leads=leads, fs=fs, seed=2, **parameters)
        return Record(scenario, truth.fs, list(truth.leads), truth.samples), truth

    return make


@pytest.fixture(scope="session")
def draw():
    """Beats whose sizes are exact. `st` (mV, flat from the QRS to the T wave) and `qrs` (a gain) may depend on time."""

    def bump(t, start, length):
        return np.sin(np.pi * np.clip((t - start) / length, 0, 1)) ** 2

    def make(seconds, st=0.0, leads=("II",), qrs=1.0, t_mv=0.3, q_mv=0.0, rise_mv=0.0):
        t = np.arange(seconds * FS) / FS
        since = (t + 0.5) % 0.8 - 0.25  # from the QRS onset
        st, qrs = (value(t - since) if callable(value) else value for value in (st, qrs))
        signal = 0.15 * bump(since, -0.16, 0.1) + t_mv * bump(since, 0.2, 0.2) - q_mv * bump(since, -0.02, 0.055)
        signal += qrs * (1.2 * bump(since, 0.01, 0.06) - 0.3 * bump(since, 0.055, 0.035))
        signal += st * np.interp(since, [0.05, 0.08, 0.26, 0.38], [0, 1, 1, 0])
        signal += rise_mv * np.interp(since, [0.09, 0.19, 0.26, 0.38], [0, 1, 1, 0])
        noise = np.random.default_rng(0).normal(0, 0.004, (len(t), len(leads)))
        return Record("drawn", FS, list(leads), signal[:, None] + noise)

    return make
