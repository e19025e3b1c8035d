"""Pacing pulses: found and removed at the full rate."""

from collections.abc import Iterable

from rtmon.arrays import Floats
from rtmon.detectors.analysis import Analysis
from rtmon.detectors.beat import Detection
from rtmon.detectors.clock import Clock
from rtmon.events import Event
from rtmon.settings import Settings


class Cleaner:
    """The place for pulse removal, before any filter."""

    def __init__(self, clock: Clock, leads: int, settings: Settings) -> None:
        self.delay = 0  # rows, fixed, at most 30 ms

    def process(self, rows: Floats) -> tuple[Floats, list[Event]]:
        """As many rows, `delay` late (NaN at first), and `pulse` notes, each due at a grid time not yet passed."""
        return rows, []

    def jump(self, rows: int) -> None:
        """Passes over missing rows, after a minute of them."""


class Pacing(Analysis):
    def on_pulse(self, pulse: Event) -> Iterable[Event]:
        return ()

    def paced(self, detection: Detection) -> bool:
        """Whether a ventricular stimulus caused this beat."""
        return False
