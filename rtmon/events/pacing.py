"""Events about pacing pulses."""

from typing import Literal

from rtmon.events.base import Event

Chamber = Literal["atrial", "ventricular"]
SPIKE_WITHIN_S = 0.5  # no spike's `at` lies further from its `t`


class Spike(Event, frozen=True, tag="spike"):
    """A pacing pulse, whose onset is at `t`. `amplitude_mv` is its height in the lead where it is largest."""

    chamber: Chamber | None
    amplitude_mv: float | None


class Storm(Event, frozen=True, tag="storm"):
    """The leads that carry more pulses than a pacemaker gives, on each change. None are left when it is over."""

    leads: tuple[str, ...]


class Unwatched(Event, frozen=True, tag="pacing_unwatched"):
    """Given once, where the patient is set as paced and the sampling rate is too low to show pulses."""

    reason: str
