"""The ultra-high-frequency envelopes of each stretch."""

from dataclasses import dataclass

import numpy as np

from rtmon.arrays import Flags, Singles
from rtmon.events.uhf import Envelopes, HfQrs


@dataclass(frozen=True, slots=True)
class BandView:
    """Its arrays are (leads, times), and read-only. A lead with no activation time is NaN."""

    result: Envelopes
    envelopes: Singles  # in µV, less the noise floor; in counts × 1000 where the signal is not calibrated
    estimated: Flags  # where a pacing pulse hid the signal

    @property
    def map(self) -> Singles:
        """Leads by time, each lead scaled to a peak of 1."""
        return self.envelopes / np.max(self.envelopes, axis=1, keepdims=True)


@dataclass(frozen=True, slots=True)
class StretchView:
    """The commonest family of one stretch. Times are in seconds of signal, and `end` is None while it lasts."""

    number: int
    name: str
    start: float
    end: float | None
    beats: int  # of that family, noisy ones too
    av_ms: float | None
    vv_ms: float | None
    times_ms: Singles  # of the envelopes' columns, from the R peak
    bands: dict[str, BandView]
    hf_qrs: HfQrs | None
    hf_envelopes: Singles | None  # of the averaged QRS at 150 to 250 Hz, as a band's


@dataclass(frozen=True, slots=True)
class UhfView:
    leads: tuple[str, ...]
    calibrated: bool
    band: str | None  # the one to show first; None where no band is carried
    left_out: str | None  # a line for the user: what the signal cannot carry, and why
    stretches: tuple[StretchView, ...]  # the latest, oldest first; the last one is running
