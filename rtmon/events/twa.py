"""Events about T-wave alternans."""

from typing import Literal

from rtmon.events.base import Event

EpisodeState = Literal["started", "sustained", "ended"]
Outcome = Literal["positive", "negative", "indeterminate"]


class Twa(Event, frozen=True, tag="twa"):
    """One lead over the `beats` up to `t`. Where it is indeterminate, `reason` says why, and the rest is None."""

    lead: str
    beats: int
    bpm: float | None
    reason: str | None = None
    significant: bool | None = None
    score: float | None = None  # rtmon's own statistic, in standard deviations
    alternans_uv: float | None = None  # the best estimate of the peak even–odd difference
    noise_uv: float | None = None  # of the beat spectrum, on the scale of `spectral_uv`
    spectral_uv: float | None = None  # Valt: half the difference, as an RMS over the ST-T window
    k: float | None = None
    mma_uv: float | None = None  # modified moving average: the full difference at its peak
    difference_uv: float | None = None  # between the means of the even and the odd beats, at its peak
    som_uv: float | None = None  # between the end neurons: 2.83 times an even–odd offset
    som_percent: float | None = None
    reversed_t: float | None = None  # when the phase turned over, if it did among these beats


class TwaEpisode(Event, frozen=True, tag="twa_episode"):
    """Significant alternans from `onset` to `t`. It is transient until it has lasted long enough to be sustained."""

    state: EpisodeState
    onset: float
    onset_bpm: float
    sustained: bool
    leads: tuple[str, ...]  # those in which it has been significant, the largest first
    alternans_uv: float  # the largest so far


class TwaVerdict(Event, frozen=True, tag="twa_verdict"):
    """The clinical verdict on the run so far."""

    verdict: Outcome
    reason: str
