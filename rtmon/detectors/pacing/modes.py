"""How each beat was paced, and when that changes for good."""

from collections import deque
from collections.abc import Iterable
from statistics import median
from typing import NamedTuple

from rtmon.detectors.pacing.chambers import INSIDE_QRS_S, LONGEST_AV_S, LONGEST_LATENCY_S, LONGEST_VV_S, Pulse

LATEST_CAUSE_S = 0.01  # of body time before the R peak: a later stimulus fell into a beat already under way
EARLIEST_CAUSE_S = 0.22
SAME_AV_MS, SAME_VV_MS = 15.0, 3.0
LASTING_BEATS, RECENT_BEATS = 8, 10


class BeatPacing(NamedTuple):
    """The pulses that led to one beat."""

    t: float  # of the R peak
    atrial: bool = False
    ventricular: tuple[int, ...] = ()  # the numbers of the pulses' patterns, in their order
    av_ms: float | None = None  # from the atrial pulse to the first ventricular one
    vv_ms: float | None = None  # from the first ventricular pulse to the last

    @property
    def name(self) -> str:
        ventricles = ("", "ventricular", "biventricular")[min(len(self.ventricular), 2)]
        chambers = " and ".join(filter(None, ("atrial" if self.atrial else "", ventricles)))
        delays = [f"{name} {ms:.0f} ms" for name, ms in (("AV", self.av_ms), ("VV", self.vv_ms)) if ms is not None]
        return ", ".join([f"{chambers or 'no'} pacing", *delays])

    def is_like(self, other: "BeatPacing") -> bool:
        return (
            (self.atrial, self.ventricular) == (other.atrial, other.ventricular)
            and abs((self.av_ms or 0) - (other.av_ms or 0)) <= SAME_AV_MS
            and abs((self.vv_ms or 0) - (other.vv_ms or 0)) <= SAME_VV_MS
        )


def pacing_of(t: float, pulses: Iterable[Pulse], time_scale: float) -> BeatPacing:
    """For the beat whose R peak is at `t`."""
    earliest, latest = t - (LONGEST_AV_S + LONGEST_LATENCY_S) * time_scale, t + INSIDE_QRS_S * time_scale
    near = [pulse for pulse in pulses if earliest < pulse.t < latest]
    if not near:
        return BeatPacing(t)
    stimulus = [p for p in near if p.chamber == "ventricular" and p.t > t - EARLIEST_CAUSE_S * time_scale]
    if stimulus and stimulus[0].t > t - LATEST_CAUSE_S * time_scale:
        stimulus = []
    stimulus = [pulse for pulse in stimulus if pulse.t - stimulus[0].t < LONGEST_VV_S * time_scale]
    atrial = [p.t for p in near if p.chamber == "atrial" and p.t < (stimulus[0].t if stimulus else t)]
    av_ms = round(1000 * (stimulus[0].t - atrial[-1]), 1) if atrial and stimulus else None
    vv_ms = round(1000 * (stimulus[-1].t - stimulus[0].t), 1) if len(stimulus) > 1 else None
    return BeatPacing(t, bool(atrial), tuple(pulse.pattern for pulse in stimulus), av_ms, vv_ms)


class Mode:
    """The pacing that most of the latest beats share. Ectopic and inhibited beats between them change nothing."""

    def __init__(self) -> None:
        self.current: BeatPacing | None = None  # its `t` is that of its first beat, and its delays are medians
        self._recent: deque[BeatPacing] = deque(maxlen=RECENT_BEATS)

    @property
    def name(self) -> str | None:
        return self.current.name if self.current else None

    def add(self, beat: BeatPacing) -> BeatPacing | None:
        """The mode that has ended, if this beat makes a new one lasting."""
        self._recent.append(beat)
        if self.current and beat.is_like(self.current):
            return None
        alike = [other for other in self._recent if other.is_like(beat)]
        if len(alike) < LASTING_BEATS:
            return None
        av_ms = None if beat.av_ms is None else median(other.av_ms or 0 for other in alike)
        vv_ms = None if beat.vv_ms is None else median(other.vv_ms or 0 for other in alike)
        usual = alike[0]._replace(av_ms=av_ms, vv_ms=vv_ms)
        if self.current and usual.is_like(self.current):
            return None
        ended, self.current = self.current, usual
        return ended

    def restart(self) -> None:
        self.current = None
        self._recent.clear()
