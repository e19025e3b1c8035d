"""One bed's part of the window: its name, alarm banner, strips and numbers."""

from PySide6.QtCore import QRect
from PySide6.QtGui import QResizeEvent
from PySide6.QtWidgets import QWidget

from rtmon.display import theme
from rtmon.display.cards import AlarmList, Banner, Caption, HeartRate, Identity, Notice, Pulse, Sounding, Title
from rtmon.display.chart import Chart
from rtmon.display.feed import Feed, Run
from rtmon.display.sheet import LEAST_HEIGHT_MM
from rtmon.display.trace import Trace
from rtmon.snapshots import ShownAlarm

GAP = 6
WAITING = "Waiting for the signal…"
NO_ROOM = "No room for the strips"


class Bedside(QWidget):
    def __init__(self, feed: Feed, parent: QWidget) -> None:
        super().__init__(parent)
        self.feed = feed
        self.chart: Chart | None = None
        self.title, self.banner, self.caption = Title(self), Banner(self), Caption(self)
        self.heart_rate, self.alarm_list, self.notice = HeartRate(self), AlarmList(self), Notice(self)
        self._marks = 0

    def mark(self) -> None:
        self._marks += 1
        self.feed.mark(f"Mark {self._marks}")

    def advance(self) -> None:
        """Takes the new signal, which must go on while nothing is drawn."""
        run = self.feed.run
        if run and (self.chart is None or self.chart.trace.run is not run):
            self._begin(run)
        if self.chart:
            self.chart.trace.advance()

    def refresh(self, seconds: float, chosen: bool) -> None:
        run = self.chart.trace.run if self.chart else None
        alarms = self.feed.alarms
        self.title.set(Identity(self.feed.name, self.feed.origin, chosen))
        self.banner.set(_sounding(alarms, seconds))
        self.alarm_list.set(alarms)
        self.heart_rate.set(_pulse(run))
        self.notice.set(self.feed.notice or (None if run and run.end else WAITING))
        self.notice.setVisible(self.notice.value is not None)
        if chart := self.chart:
            fits = chart.height() >= LEAST_HEIGHT_MM * chart.sheet.mm
            chart.setVisible(fits)
            if fits:
                chart.refresh()
            self.caption.set((chart.words if fits else NO_ROOM, _clock(chart.trace.now)))

    def resizeEvent(self, event: QResizeEvent) -> None:
        self._arrange()

    def _begin(self, run: Run) -> None:
        if self.chart:
            self.chart.hide()
            self.chart.deleteLater()
        self.chart = Chart(Trace(run))
        self.chart.setParent(self)
        self.chart.lower()
        self._arrange()

    def _arrange(self) -> None:
        width, height = self.width(), self.height()
        head, foot = _within(0.066 * height, 26, 64), _within(0.034 * height, 18, 28)
        side, name = _within(0.17 * width, 84, 340), _within(0.24 * width, min(190, 0.45 * width), 440)
        body = QRect(0, head + GAP, width - side - GAP, height - head - GAP - foot)
        rate = min(round(0.72 * side), height - body.top())
        below = body.top() + rate + GAP
        self.title.setGeometry(0, 0, name, head)
        self.banner.setGeometry(name + GAP, 0, width - name - GAP, head)
        self.heart_rate.setGeometry(width - side, body.top(), side, rate)
        self.alarm_list.setGeometry(width - side, below, side, height - below)
        self.alarm_list.setVisible(height - below >= head)
        self.caption.setGeometry(0, height - foot, body.width(), foot)
        self.notice.setGeometry(body)
        if self.chart:
            self.chart.setGeometry(body)


def _sounding(alarms: tuple[ShownAlarm, ...], seconds: float) -> Sounding:
    """The gravest alarm that is not acknowledged flashes. Failing that, the gravest stands dim and steady."""
    if not alarms:
        return Sounding(None, 0, False)
    alarm = next((each for each in alarms if not each.acknowledged), alarms[0])
    lit = not alarm.acknowledged and seconds * theme.SIGNALS[alarm.priority].flash_hz % 1 < 0.5
    return Sounding(alarm, len(alarms) - 1, lit)


def _pulse(run: Run | None) -> Pulse:
    if run is None:
        return Pulse(None, None)
    bpm = run.status.bpm if run.status and not run.stale else None
    limits = run.settings.alarms
    return Pulse(None if bpm is None else round(bpm), (limits.bradycardia_bpm, limits.tachycardia_bpm))


def _clock(seconds: float) -> str:
    minutes, second = divmod(int(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{second:02}"


def _within(value: float, least: float, most: float) -> int:
    return round(min(max(value, least), most))
