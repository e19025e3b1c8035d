import numpy as np
import pytest
from PySide6.QtWidgets import QGraphicsEllipseItem, QGraphicsSimpleTextItem

from rtmon.display import theme
from rtmon.events import Event
from rtmon.events.monitor import Beat, Mark, Qrs
from rtmon.leads import TWELVE

WIDE = {"filter.band": "diagnostic"}


class Spike(Event, frozen=True, tag="spike"):
    pass


def beats(seconds, mv=1.0, fs=500):
    t = np.arange(round(seconds * fs)) / fs
    return mv * np.exp(-(((t % 1 - 0.5) / 0.015) ** 2))


def middles(flags):
    where = np.flatnonzero(flags)
    return np.array([run.mean() for run in np.split(where, np.flatnonzero(np.diff(where) > 1) + 1) if len(run)])


def texts(b):
    return sorted(item.text() for item in b.bed.chart.scene().items() if isinstance(item, QGraphicsSimpleTextItem))


@pytest.mark.parametrize("size", [(1280, 720), (1920, 1080)])
def test_a_millivolt_is_10_mm_and_a_second_25_mm(bench, size):
    b = bench(leads=TWELVE[:5], size=size, settings=WIDE)
    b.give(beats(5))
    mm, zero = b.window.screen().physicalDotsPerInch() / 25.4, b.sheet.baseline(0)
    ink = b.ink()
    assert (zero - np.flatnonzero(ink.any(axis=1))[0]) / mm == pytest.approx(10, abs=0.4)
    assert np.diff(middles(ink[: int(zero - 5 * mm)].any(axis=0))) / mm == pytest.approx([25] * 4, abs=0.3)
    pulse = np.flatnonzero(b.coloured(theme.CALIBRATION, within=2)[: int(zero) + 2].any(axis=1))
    assert np.ptp(pulse) / mm == pytest.approx(10, abs=0.3)
    grid = middles(b.coloured(theme.GRID, within=1)[int(b.sheet.top) + 2])
    assert np.diff(grid).mean() / mm == pytest.approx(5, abs=0.02)
    assert b.bed.caption.value[0] == "25 mm/s   ·   10 mm/mV   ·   Diagnostic 0.05–150 Hz, Butterworth"


def test_the_erase_bar_parts_the_new_sweep_from_the_old(bench):
    b = bench()
    b.give(np.zeros(round(500 * (b.sheet.sweep_s + 3.1))))
    blank = ~b.ink().any(axis=0)[int(b.sheet.x(0, 0)) + 2 : int(b.sheet.left(1)) - 2]
    bar = (np.flatnonzero(blank) + 2) / b.sheet.mm
    assert (bar[0], bar[-1]) == pytest.approx((3.1 * 25, 3.1 * 25 + 5), abs=0.6)


def test_frame_by_frame_gives_the_picture_of_one_frame(bench):
    rows, events = beats(11.7), [Beat(t + 0.5, t + 2, label="V") for t in range(10)]
    stepped = bench(leads=TWELVE[:3], size=(800, 400))
    for start in range(0, len(rows), 37):
        stepped.give(rows[start : start + 37], [event for event in events if start <= event.at * 500 < start + 37])
    picture = stepped.pixels(stepped.window)
    stepped.window.hide()
    at_once = bench(leads=TWELVE[:3], size=(800, 400))
    at_once.give(rows, events)
    assert np.abs(picture - at_once.pixels(at_once.window)).max() < 8


def test_a_gap_is_a_gap_and_one_missing_lead_spares_the_other(bench):
    b = bench(leads=("I", "II"))
    rows = np.zeros((3000, 2))
    rows[500:1000], rows[2000:2500, 0] = np.nan, np.nan
    b.give(rows)
    ink = b.ink()
    for lead, expected in enumerate([[1, 0, 1, 1, 0, 1, 0], [1, 0, 1, 1, 1, 1, 0]]):
        lane = ink[int(b.sheet.baseline(lead)) - 3 :][:6].any(axis=0)
        assert [lane[int(b.sheet.x(0, t + 0.5))] for t in range(7)] == expected


@pytest.mark.parametrize("count", [1, 3, 12, 15, 32])
def test_every_lead_is_drawn_and_named(bench, count):
    b = bench(leads=[f"E{k}" for k in range(count)])
    b.give(np.zeros(1000))
    ink, sheet = b.ink(), b.sheet
    places = {(int(sheet.baseline(k)), int(sheet.x(k // sheet.rows, 1.5))) for k in range(count)}
    assert len(places) == count
    assert all(ink[y - 1 : y + 2, x].any() for y, x in places)
    assert [tag.name for tag in b.bed.chart.tags] == [f"E{k}" for k in range(count)]


def test_leads_that_a_small_window_leaves_out_are_counted(bench):
    b = bench(leads=[f"E{k}" for k in range(32)], size=(640, 360))
    assert b.bed.caption.value[0].startswith(f"{len(b.bed.chart.tags)} of 32 leads")


@pytest.mark.parametrize("state", ["off", "noisy"])
def test_a_bad_lead_says_so_in_its_own_lane_until_it_is_good(bench, state):
    b = bench(leads=("I", "II"))
    b.give(np.zeros(500), quality={"II": state})
    rows = np.flatnonzero(b.coloured(theme.CYAN, within=30).any(axis=1))
    assert b.sheet.baseline(1) < rows.mean() < b.sheet.baseline(1) + 30
    b.give(np.zeros(500), quality={"II": "good"})
    assert not b.coloured(theme.CYAN, within=30).any()


def test_an_early_call_gives_way_to_its_label_and_one_never_confirmed_goes(bench):
    b = bench()

    def dots():
        return sum(isinstance(item, QGraphicsEllipseItem) for item in b.bed.chart.scene().items())

    b.give(beats(2), [Qrs(0.5, 0.6), Qrs(1.5, 1.6)])
    assert (dots(), texts(b)) == (2, [])
    b.give(beats(1), [Beat(0.504, 2.1, label="V")])
    assert (dots(), texts(b)) == (1, ["V"])
    assert np.flatnonzero(b.coloured(theme.BEATS["V"]).any(axis=0)).mean() == pytest.approx(b.sheet.x(0, 0.5), abs=2)
    b.give(beats(2))
    assert dots() == 0
    b.give(beats(b.sheet.sweep_s))
    assert texts(b) == []


def test_pacing_pulses_and_marks_are_drawn_at_their_times(bench):
    b = bench()
    b.give(np.zeros(2000), [Spike(1.0, 1.1), Mark(3.0, 3.0, "<b>VV\n20</b>")])
    assert middles(b.coloured(theme.PACING, within=5).any(axis=0)) == pytest.approx([b.sheet.x(0, 1)], abs=1)
    assert b.coloured(theme.MARK).sum(axis=0).argmax() == pytest.approx(b.sheet.x(0, 3), abs=1)
    assert texts(b) == ["<b>VV 20</b>"]


@pytest.mark.parametrize("sign", [1, -1])
def test_the_gain_falls_for_a_tall_signal_and_rises_only_while_the_heart_beats(bench, sign):
    b = bench(leads=TWELVE)
    b.give(beats(8, mv=2.5 * sign), bpm=60)
    assert "·   5 mm/mV" in b.bed.caption.value[0]
    b.give(beats(8, mv=0.02), bpm=None)
    assert "·   5 mm/mV" in b.bed.caption.value[0]
    b.give(beats(8, mv=0.5), bpm=60)
    assert "·   10 mm/mV" in b.bed.caption.value[0]


def test_one_artefact_or_a_noisy_lead_does_not_change_the_gain(bench):
    b = bench(leads=TWELVE)
    rows = np.tile(beats(8)[:, None], 12)
    rows[3600:3700] += 8
    rows[:, 4] *= 10
    b.give(rows, bpm=60, quality={"aVL": "noisy"})
    assert "10 mm/mV" in b.bed.caption.value[0]


@pytest.mark.parametrize("size", [0.003, 400, 2e6])
def test_an_uncalibrated_signal_is_fitted_and_says_so(bench, size):
    b = bench(settings={"signal.calibrated": False})
    b.give(size * (2 + beats(6)), bpm=60)
    assert 0.2 < np.ptp(np.flatnonzero(b.ink().any(axis=1))) / b.bed.chart.height() < 0.8
    assert "Uncalibrated" in b.bed.caption.value[0]
    assert "mm/mV" not in b.bed.caption.value[0]
    assert not b.coloured(theme.CALIBRATION, within=2).any()


def test_a_resized_window_keeps_the_signal_and_the_scale(bench):
    b = bench(leads=TWELVE[:5])
    b.give(beats(5))
    b.window.resize(1600, 900)
    b.draw()
    peaks = b.ink()[: int(b.sheet.baseline(0) - 4 * b.sheet.mm)].any(axis=0)
    assert middles(peaks) == pytest.approx([b.sheet.x(0, t + 0.51) for t in range(5)], abs=2)
