"""T-wave alternans, for a panel or a report. Amplitudes are in µV, and NaN where they are not known."""

from dataclasses import dataclass

from rtmon.arrays import Flags, Floats, Ints, Singles
from rtmon.events.twa import Twa, TwaEpisode, TwaVerdict

NOISE_BAND = 0.44, 0.49  # cycles a beat; alternans lies at 0.5


@dataclass(frozen=True, slots=True)
class TwaLead:
    """The beats behind one lead's newest result, oldest first. The curves are there even if it is indeterminate."""

    result: Twa
    stacked: Singles  # (beats, times); a bad beat is the mean of its parity
    replaced: Flags  # by beat: it was bad
    even: Singles  # by time: the mean of the even beats
    odd: Singles
    spectrum: Floats  # µV², at `TwaView.cycles_per_beat`
    map_points: Floats  # (points, 2): each step of the T wave's mean level from beat to beat, against the next step
    neurons: Floats  # (neurons, 2): the Kohonen map, as a chain, on the same axes


@dataclass(frozen=True, slots=True)
class TwaTrend:
    """The whole run in a bounded number of points, so that in a long run a point is the mean of several results."""

    t: Floats  # seconds of signal
    bpm: Floats
    alternans_uv: Floats  # (points, leads); NaN where indeterminate
    noise_uv: Floats  # (points, leads)
    significant: Flags  # (points, leads): in half of its results or more


@dataclass(frozen=True, slots=True)
class RrIntervals:
    """Of all beats, ectopic ones too."""

    edges_ms: Floats  # of the histogram's bins, one more than there are counts; both are empty before any interval
    counts: Ints  # over the whole run
    pairs_ms: Floats  # (pairs, 2): each of the latest intervals against the next, for the Poincaré plot


@dataclass(frozen=True, slots=True)
class TwaView:
    leads: dict[str, TwaLead]  # empty until the first result, and where the signal is not calibrated
    best_lead: str | None  # the one to show first
    times_ms: Floats  # the ST-T window, from the R peak
    is_even: Flags  # by beat
    cycles_per_beat: Floats
    lead_names: tuple[str, ...]  # the trend's columns
    trend: TwaTrend
    rr: RrIntervals
    episodes: tuple[TwaEpisode, ...]  # the last word on each of the latest, oldest first
    verdict: TwaVerdict
