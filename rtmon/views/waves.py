"""The average beat, for a panel or a report."""

from dataclasses import dataclass

from rtmon.arrays import Floats, Singles
from rtmon.events.waves import Intervals


@dataclass(frozen=True, slots=True)
class AverageBeat:
    """The beat behind the newest `intervals` event. Times are in ms from the QRS onset."""

    leads: tuple[str, ...]
    times_ms: Floats
    samples: Singles  # (leads, times) in mV from the PQ level; NaN in a lead that was not usable
    points_ms: dict[str, float]  # `p_on` to `t_off`, without the waves that are absent
    intervals: Intervals
