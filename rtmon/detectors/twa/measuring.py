"""From a window of beats to each lead's result."""

import math
from dataclasses import dataclass

import numpy as np

from rtmon.arrays import Singles
from rtmon.detectors.analysis import Context
from rtmon.detectors.twa import classic, doubts, matched, phase, saved
from rtmon.detectors.twa.kohonen import KohonenMaps
from rtmon.detectors.twa.layout import Layout
from rtmon.detectors.twa.preparation import Window, prepare
from rtmon.detectors.twa.series import LEAST_BEATS, Series
from rtmon.detectors.twa.shapes import Shapes, shapes_of
from rtmon.detectors.waves.points import QRS_OFF, QRS_ON, T_OFF, T_PEAK
from rtmon.events.twa import Twa

MOST_REVERSALS = 2  # found at one time
THROUGH_NOISE = 6.0  # the score at which alternans is measured in spite of much noise
RR_STEP_MS, POINT_STEP = 20, 2  # the layout follows the rate and the points' columns in such steps, so that its shapes can be kept


@dataclass(frozen=True, slots=True)
class Reading:
    results: list[Twa]
    window: Window | None = None
    extent: tuple[float, float] | None = None  # of significant alternans within the window, in seconds


class Meter:
    def __init__(self, context: Context, series: Series) -> None:
        settings = context.settings.twa
        self._leads, self._series, self._most_noise = context.leads, series, settings.most_noise_uv
        self._body_ms = 1000 / context.clock.time_scale
        self._withheld = doubts.by_signal(context.settings)
        self._average = classic.MovingAverage(len(context.leads))
        self._reversed = -math.inf
        maps = saved.load(settings.som_file, context.leads) if settings.som_file else {}
        self.maps = KohonenMaps(context.leads, settings.som_neurons, settings.som_epochs, maps)

    def read(self, t: float, at: float) -> Reading:
        series = self._series
        count = series.count
        seconds = series.times[count - 1] - series.times[0]
        bpm = round(60 * (count - 1) / float(seconds), 1) if seconds > 0 and count >= LEAST_BEATS else None
        reason = self._withheld or (doubts.TOO_FEW if count < LEAST_BEATS else doubts.by_rhythm(series))
        if reason:
            self._average.forget()
            return Reading([Twa(t, at, lead, count, bpm, reason) for lead in self._leads])
        window, shapes, shares = self._window()
        reasons, figures, extent = self._measure(window, shapes, shares)
        turned = round(self._reversed, 3) if self._reversed > series.times[0] else None
        results = [
            Twa(t, at, lead, count, bpm, reason) if reason else Twa(t, at, lead, count, bpm, None, *row, turned)
            for lead, reason, row in zip(self._leads, reasons, figures, strict=True)
        ]
        return Reading(results, window, extent)

    def _window(self) -> tuple[Window, Shapes, Singles]:
        """With the beats before a phase reversal brought into step with those after it."""
        series = self._series
        points, rr = series.lately()
        columns = tuple(round(points[point] / POINT_STEP, 0) * POINT_STEP for point in (QRS_ON, QRS_OFF, T_PEAK, T_OFF))
        layout = Layout.of(columns, RR_STEP_MS * max(round(rr * self._body_ms / RR_STEP_MS), 1))
        window, shapes = prepare(series, layout), shapes_of(layout)
        shares = window.shares(shapes.contrasts)
        for _ in range(MOST_REVERSALS):
            row = phase.reversal(shares[doubts.enough_beats(window)], series.usual)
            if row is None:
                break
            self._reversed = max(self._reversed, float(series.times[row]))
            series.turn_over(row)
            self._average.forget()
            window = prepare(series, layout)
            shares = window.shares(shapes.contrasts)
        return window, shapes, shares

    def _measure(
        self, window: Window, shapes: Shapes, shares: Singles
    ) -> tuple[list[str | None], list[tuple[bool, *tuple[float, ...]]], tuple[float, float] | None]:
        found, enough = matched.match(window, shapes), doubts.enough_beats(window)
        spectral_uv, k, noise_uv = classic.spectral(window)
        measured = enough & ((noise_uv <= self._most_noise) | (found.score >= THROUGH_NOISE))
        reasons = np.where(measured, None, np.where(enough, doubts.NOISE, doubts.BAD_SIGNAL))
        significant, extent = matched.significant(found, measured), None
        if significant.any():
            intervals = self._series.intervals[: self._series.count] * self._body_ms
            reasons = np.where(significant, doubts.imitations(window, found, measured, intervals), reasons)
            significant &= reasons == None  # noqa: E711
        if significant.any():
            best = int((found.score * significant).argmax())
            lobe = found.lobe[best]
            first, last = phase.extent(shares[best, :, lobe] * np.sign(found.scores[best, lobe]))
            extent = float(self._series.times[first]), float(self._series.times[last])
        mma_uv = self._average.update(self._series, window, measured)
        difference_uv = classic.peak_difference(window.means, window.layout.st_t)
        columns = found.score, found.peak_uv, noise_uv, spectral_uv, k, mma_uv, difference_uv, *self.maps.update(window)
        rows = np.array(columns, float).round(2).T.tolist()
        return reasons.tolist(), [(flag, *row) for flag, row in zip(significant.tolist(), rows, strict=True)], extent
