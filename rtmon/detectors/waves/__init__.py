"""Wave boundaries, intervals and findings."""

import math
from collections import deque
from collections.abc import Iterable

import numpy as np

from rtmon.detectors.analysis import Analysis, Context
from rtmon.detectors.beat import ANCHOR, AlignedBeat
from rtmon.detectors.waves import network, wavelet
from rtmon.detectors.waves.amplitudes import amplitudes
from rtmon.detectors.waves.averages import Group, Total
from rtmon.detectors.waves.measured import MeasuredWaves
from rtmon.detectors.waves.points import QRS_ON, Surroundings
from rtmon.detectors.waves.reporting import CONDUCTED, Reporter
from rtmon.detectors.waves.rhythm import Irregularity, Variability
from rtmon.detectors.waves.tracker import Tracker
from rtmon.events import Event
from rtmon.events.monitor import Rate
from rtmon.events.waves import Intervals, Measurement

REPORT_EVERY_S = 10
RECENT_RR = 8  # intervals whose mean corrects one beat's QT


class WaveAnalysis(Analysis):
    """Its `on_beat` sets `beat.waves` to `MeasuredWaves` for the analyses after it, unless the beat is noise."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._settings, self._rate, self._leads = context.settings.waves, context.clock.rate, len(context.leads)
        delineate = wavelet.delineate if self._settings.method == "wavelet" else network.Network(network.WEIGHTS)
        self._reporter = Reporter(context.leads, context.settings)
        self._tracker = Tracker(delineate, self._reporter.block, self._leads)
        self._irregularity = Irregularity(self._settings.irregular_share)
        self._variability = Variability()
        self._recent_rr: deque[float] = deque(maxlen=RECENT_RR)
        self._period_rr: list[float] = []
        self._groups: dict[tuple[int | None, str], Group] = {}
        self._totals: dict[str, Total] = {}
        self._last: tuple[str, int | None, float] = "Q", None, math.nan  # label, family and anchor

    def on_beat(self, beat: AlignedBeat) -> Iterable[Event]:
        detection, rate = beat.detection, self._rate
        rr = self._take_interval(beat)
        irregular = self._irregularity.irregular
        points: list[float] = []
        if beat.family is not None and True in beat.usable.tolist():
            columns, block = self._tracker.points(beat, Surroundings(rr * rate, detection.next_rr * rate, irregular))
            points = columns.tolist()
        if not points or math.isnan(points[QRS_ON]):
            return [Measurement(detection.t, detection.at)] if self._settings.each_beat else ()
        origin = beat.anchor - ANCHOR / rate
        times = [None if point != point else round((origin + point / rate) * 1e4) / 1e4 for point in points]
        block = block if beat.label in CONDUCTED else None
        beat.waves = waves = MeasuredWaves(*times, columns=columns, irregular=irregular, block=block)
        if (group := self._groups.get((beat.family, beat.label))) is None:
            group = self._groups[beat.family, beat.label] = Group(self._leads)
        group.add(beat, points)
        return [self._measurement(beat, waves)] if self._settings.each_beat else ()

    def on_second(self, rate: Rate) -> Iterable[Event]:
        return () if round(rate.t) % REPORT_EVERY_S else [self._intervals(rate.t, rate.at)]

    def relearn(self) -> None:
        self._tracker.forget()

    def finish(self, at: float) -> Iterable[Event]:
        return [self._intervals(at, at)]

    def results(self) -> dict[str, object]:
        label = max(self._totals, key=lambda label: self._totals[label].beats, default=None)
        average = Intervals(0, 0)
        if label:
            total = self._totals[label]
            timing, table = total.average()
            block = self._reporter.block_in(table, timing.qrs, label)
            fields = self._reporter.fields(timing, table, label, 2 * total.irregular_beats > total.beats, block)
            average = Intervals(0, 0, beats=total.beats, label=label, **fields)
        intervals = {key: value for key, value in average.to_dict().items() if key not in ("type", "t", "at")}
        return {"intervals": intervals, "hrv": self._variability.results()}

    def _take_interval(self, beat: AlignedBeat) -> float:
        rr, (label, family, anchor) = beat.detection.rr, self._last
        self._last = beat.label, beat.family, beat.anchor
        if not rr > 0:
            self._variability.add(beat.anchor, math.nan, math.nan)
            return math.nan
        if family == beat.family is not None:
            rr = beat.anchor - anchor  # finer than the peaks are
        self._recent_rr.append(rr)
        self._period_rr.append(rr)
        if label in "NS" and beat.label in "NS":
            self._irregularity.add(rr)
        normal = label == beat.label == "N"
        self._variability.add(beat.anchor, rr if normal else math.nan, sum(self._recent_rr) / len(self._recent_rr))
        return rr

    def _measurement(self, beat: AlignedBeat, waves: MeasuredWaves) -> Measurement:
        recent = self._recent_rr
        timing = self._reporter.timing(
            waves.columns.tolist(), sum(recent) / len(recent) if recent else beat.detection.next_rr
        )
        table = amplitudes(beat.samples, waves.columns)
        table[~beat.usable] = np.nan
        fields = self._reporter.fields(timing, table, beat.label, waves.irregular, waves.block)
        return Measurement(beat.detection.t, beat.detection.at, **fields)

    def _intervals(self, t: float, at: float) -> Intervals:
        groups, intervals = self._groups, self._period_rr
        self._groups, self._period_rr = {}, []
        if not groups:
            return Intervals(t, at)
        (_, label), group = max(groups.items(), key=lambda item: len(item[1].points))
        points, table = group.average()
        timing = self._reporter.timing(points, sum(intervals) / len(intervals) if intervals else math.nan)
        irregular, beats = self._irregularity.irregular, len(group.points)
        self._totals.setdefault(label, Total(self._leads)).add(timing, table, beats, irregular)
        fields = self._reporter.fields(
            timing, table, label, irregular, self._reporter.block_in(table, timing.qrs, label)
        )
        return Intervals(t, at, beats=beats, label=label, **fields)
