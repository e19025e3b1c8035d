"""The ST segment by lead, for a panel or a report."""

from dataclasses import dataclass

from rtmon.arrays import Floats, Singles
from rtmon.events.st import St, StFindings


@dataclass(frozen=True, slots=True)
class Episode:
    """In seconds of signal. `end` is None while it lasts."""

    lead: str
    start: float
    end: float | None
    peak_uv: float


@dataclass(frozen=True, slots=True)
class StBeat:
    """An averaged normal beat. Times are in ms from the J point."""

    times_ms: Floats
    samples: Singles  # (leads, times) in mV from the PQ level; NaN in a lead that was not measured


@dataclass(frozen=True, slots=True)
class StTrend:
    """The whole run. In a long one each point is the reading of its stretch with the largest change in that lead."""

    times: Floats  # seconds of signal
    level_uv: Floats  # (leads, times); NaN where not known
    change_uv: Floats


@dataclass(frozen=True, slots=True)
class StView:
    leads: tuple[str, ...]  # the source's, and then the derived limb leads
    readings: tuple[St, ...]  # the newest, one a lead
    findings: StFindings | None
    beat: StBeat | None  # behind those readings
    reference: StBeat | None  # as it was when the patient's own level was learnt
    point_ms: float  # where the level is read, after J
    limit_uv: float  # the change that makes an episode
    trend: StTrend
    episodes: tuple[Episode, ...]  # the latest, oldest first
