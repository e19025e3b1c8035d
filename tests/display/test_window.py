import numpy as np
import pytest
from PySide6.QtCore import QEvent, Qt
from PySide6.QtGui import QKeyEvent
from PySide6.QtWidgets import QApplication

from rtmon import Monitor
from rtmon.display import feed as feed_module
from rtmon.display import theme
from rtmon.display.feed import Feed
from rtmon.settings import Settings
from rtmon.snapshots import ShownAlarm, Status
from simulators import study


def alarm(priority, acknowledged=False):
    return ShownAlarm(priority, f"A {priority} alarm", priority, "a reason", 0.0, True, acknowledged)


def lit(b, colour, seconds=0.0):
    b.draw(seconds)
    return b.coloured(colour, b.bed.banner, within=2).mean() > 0.5


@pytest.mark.parametrize(
    ("priority", "colour", "least_hz", "most_hz"),
    [("high", theme.RED, 1.4, 2.8), ("medium", theme.YELLOW, 0.4, 0.8), ("low", theme.CYAN, 0, 0)],
)
def test_an_alarm_flashes_in_its_colour_at_its_rate(bench, priority, colour, least_hz, most_hz):
    b = bench(size=(640, 360))
    b.give(alarms=[alarm(priority)])
    states = np.array([lit(b, colour, seconds) for seconds in np.arange(0, 5, 0.1)])
    assert states[0]
    assert least_hz <= np.count_nonzero(np.diff(states)) / 2 / 5 <= most_hz


def test_an_acknowledged_alarm_stays_and_hides_no_new_one(bench):
    b = bench()
    b.give(alarms=[alarm("high", acknowledged=True)])
    assert not lit(b, theme.RED)
    assert b.coloured(theme.RED, b.bed.banner).any()
    b.give(alarms=[alarm("high", acknowledged=True), alarm("medium")])
    assert lit(b, theme.YELLOW)
    assert b.coloured(theme.RED, b.bed.alarm_list).any()


def test_a_bed_that_has_had_no_signal_yet_shows_its_alarm(bench):
    b = bench()
    b.feeds[0] = silent = Feed("silent", "live", acknowledge=print, mark=print)
    silent.update([], Status(0, None, 0, {}, None, (alarm("medium"),)))
    b.draw()
    b.bed = b.window.beds[0]
    assert lit(b, theme.YELLOW)


def test_a_monitors_asystole_latches_until_the_key(bench, qtbot):
    signal = study("normal", 14, fs=500, leads=["II", "V5"])
    silence = np.random.default_rng(0).normal(0, 0.01, (3500, 2)) + signal.samples[-1]
    monitor = Monitor(500, signal.leads, analyses=["alarms"])
    b = bench(leads=signal.leads)
    monitor._tap(b.feed.rows)
    b.feed.acknowledge = monitor.acknowledge

    def play(rows):
        b.feed.update(monitor.feed(rows), monitor._status())
        b.draw()

    play(signal.samples)
    assert b.bed.heart_rate.value.bpm == pytest.approx(60 / np.diff(signal.beat_times).mean(), abs=4)
    play(silence)
    play(signal.samples)
    assert lit(b, theme.RED)
    assert (b.bed.banner.value.alarm.words, b.bed.banner.value.alarm.raised) == ("Asystole", False)
    qtbot.keyClick(b.window, Qt.Key.Key_A)
    play(signal.samples[:10])
    assert "asystole" not in [each.name for each in b.bed.alarm_list.value]


def test_the_rate_is_large_and_turns_to_dashes_when_unknown_or_stale(bench, monkeypatch):
    b = bench()

    def height():
        green = b.coloured(theme.TRACE, b.bed.heart_rate)[45:]
        return np.ptp(np.flatnonzero(green.any(axis=1)))

    b.give(np.zeros(50), bpm=None)
    assert 0 < height() < 15
    b.give(np.zeros(50), bpm=188.4)
    assert (b.bed.heart_rate.value.bpm, height() > 55) == (188, True)
    monkeypatch.setattr(feed_module, "STALE_S", -1)
    b.draw()
    assert 0 < height() < 15


@pytest.mark.parametrize(("origin", "labelled"), [("live", False), ("replay", True), ("simulated", True)])
def test_what_is_no_patient_is_labelled_however_long_its_name(bench, origin, labelled):
    b = bench(origin=origin, name="<h1>ward\x1b[2J</h1>" * 200)
    assert b.coloured(theme.ORIGIN, b.bed.title, within=10).any() == labelled
    assert "not a medical device" in b.window.footer.value[1]


def test_names_stay_text(bench):
    b = bench(name="<i></i>")  # as markup, this would draw nothing
    assert b.coloured(theme.TEXT, b.bed.title).any()


def test_keys_act_on_the_chosen_bed_and_beds_come_and_go(bench, qtbot):
    b, calls = bench(), []
    b.feeds.append(Feed("second", "live", acknowledge=lambda: calls.append("acknowledge"), mark=calls.append))
    b.draw()
    first, second = b.window.beds
    assert not first.geometry().intersects(second.geometry())
    assert second.notice.isVisible()
    for key in (Qt.Key.Key_M, Qt.Key.Key_M, Qt.Key.Key_Tab, Qt.Key.Key_A):
        qtbot.keyClick(b.window, key)
    qtbot.mouseClick(b.window, Qt.MouseButton.LeftButton, pos=first.geometry().center())
    qtbot.keyClick(b.window, Qt.Key.Key_A)
    del b.feeds[0]
    b.draw()
    qtbot.keyClick(b.window, Qt.Key.Key_M)
    assert (b.calls, calls) == (["Mark 1", "Mark 2", "acknowledge"], ["acknowledge", "Mark 1"])


def test_a_crowded_window_gives_up_the_strips_and_keeps_rates_and_alarms(bench, qtlog):
    b = bench(size=(640, 360))
    b.feeds += [Feed(str(k), "live", acknowledge=print, mark=print) for k in range(11)]
    b.give(np.zeros(500), bpm=70, alarms=[alarm("high")])
    assert lit(b, theme.RED)
    assert b.coloured(theme.TRACE, b.bed.heart_rate).any()
    assert (b.bed.chart.isVisible(), b.bed.caption.value[0]) == (False, "No room for the strips")
    assert not [record.message for record in qtlog.records if "QPainter" in record.message]


def test_a_held_key_acknowledges_nothing_more(bench):
    b = bench()
    held = QKeyEvent(QEvent.Type.KeyPress, Qt.Key.Key_A, Qt.KeyboardModifier.NoModifier, "a", autorep=True)
    QApplication.sendEvent(b.window, held)
    assert b.calls == []


def test_a_failed_source_says_why_and_a_new_run_starts_afresh(bench):
    b = bench()
    b.give(np.zeros(2000), bpm=70)
    assert not b.coloured(theme.TEXT).any()
    b.feed.notify("the port is gone: plug the device in")
    b.draw()
    assert b.coloured(theme.TEXT).any()
    assert b.ink().any()
    b.feed.start(2000, ("x", "avr", "z"), Settings.load())
    b.feed.rows(0, np.zeros((2000, 3)))
    b.draw()
    assert [tag.name for tag in b.bed.chart.tags] == ["x", "aVR", "z"]
    assert b.bed.heart_rate.value.bpm is None
    assert not b.coloured(theme.TEXT).any()
    assert np.flatnonzero(b.ink().any(axis=0))[-1] == pytest.approx(b.sheet.x(0, 1), abs=2)


def test_a_minimised_window_keeps_the_signal(bench):
    b = bench()
    b.window.showMinimized()
    for _ in range(5):
        b.give(np.zeros(5000))
    b.window.showNormal()
    b.draw()
    assert not b.feed.run.dropped
    assert b.ink().any(axis=0).sum() == pytest.approx(b.sheet.visible_s * b.sheet.second, abs=4)
