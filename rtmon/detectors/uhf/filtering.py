"""Cuts one beat from the full-rate signal, and filters it at its columns only."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtmon.arrays import Flags, Floats, Ints, Singles
from rtmon.detectors.uhf.layout import PHASES, Filter, Layout
from rtmon.kernel import kernel, vector_kernel
from rtmon.ring import Ring

LEAST_COVER = 0.9  # a column is missing unless so much of its filter's energy falls on real samples
LANES = 32  # columns are filtered in multiples of this, so that no loop has a scalar remainder
UV = 1000.0


class Filtered(NamedTuple):
    """One beat in µV. Past the grid's last column its arrays hold padding."""

    power: Singles  # (bands, leads, columns): the envelope squared
    cover: Singles  # (bands and then the slope, columns): the share that is real signal, or 0 where missing
    level: Floats  # (bands, leads): the highest power over a few columns; 0 for a lead that cannot be used
    wave: Singles  # (real and imaginary, leads, columns) of the lowest band
    slope: Singles  # (leads, columns), in µV/s


class BeatFilter:
    def __init__(self, layout: Layout, leads: int) -> None:
        self._layout, self._step, self._leads = layout, layout.step, leads
        self._anchor, self._columns = int(layout.grid.anchor), int(layout.grid.columns)
        self._block = 2 * int(layout.grid.smoothing)
        self._filters = (*layout.filters, layout.slope)
        self._reach = max(each.reach for each in self._filters)
        self._width = math.ceil(self._columns / LANES) * LANES
        self._strip = np.zeros((leads, self._step, self._width + 2 * self._reach // self._step + 2), np.float32)
        self._spare = np.zeros((2, leads, self._width), np.float32)

    def rows(self, anchor_row: float) -> tuple[int, int]:
        """The first row that a beat needs, and the row after its last."""
        first = round(anchor_row * PHASES) // PHASES - self._anchor * self._step - self._reach
        return first, first + self._columns * self._step + 2 * self._reach

    def __call__(
        self, ring: Ring, anchor_row: float, usable: Flags, replaced: Sequence[tuple[int, int]], own: slice
    ) -> Filtered:
        """`replaced` are the spans of rows that hold no real signal. Columns outside `own` belong to other beats."""
        (first, stop), phase = self.rows(anchor_row), round(anchor_row * PHASES) % PHASES
        bands, usable = len(self._layout.bands), usable.copy()
        _gather(ring.rows, first, stop - first, self._strip, usable)
        spans = np.array(replaced, np.int64).reshape(-1, 2) - (first + self._reach)
        cover = np.zeros((bands + 1, self._width), np.float32)
        cover[:, : self._columns][:, own] = 1
        for each, row in zip(self._filters, cover, strict=True) if replaced else ():
            _uncover(spans, each.energy, self._step, row)
        power, level = np.zeros((bands, self._leads, self._width), np.float32), np.zeros((bands, self._leads))
        wave = np.zeros_like(self._spare)
        for band, each in enumerate(self._layout.filters):
            self._filter(each, phase, usable, self._spare if band else wave, power[band])
            _levels(power[band], cover[band], self._block, level[band])
        self._filter(self._layout.slope, phase, usable, self._spare, np.zeros_like(power[0]))
        return Filtered(power, cover, level, wave, self._spare[0].copy())

    def _filter(self, each: Filter, phase: int, usable: Flags, out: Singles, power: Singles) -> None:
        _convolve(self._strip, each.taps[phase], self._reach - each.reach, usable, out, power)


@kernel
def _gather(ring: Floats, first: int, rows: int, strip: Singles, usable: Flags) -> None:
    """Deals the rows out so that those a column apart lie side by side. A lead with a missing sample is unusable."""
    mask, step = len(ring) - 1, strip.shape[1]
    level = ring[(first + rows // 2) & mask]  # an electrode's offset would use up the digits of a float32
    for offset in range(step):
        for column in range((rows - offset + step - 1) // step):
            row = ring[(first + column * step + offset) & mask]
            for lead in range(len(usable)):
                value = UV * (row[lead] - level[lead])
                strip[lead, offset, column] = value
                if math.isnan(value):
                    usable[lead] = False


@vector_kernel
def _convolve(strip: Singles, taps: Singles, skip: int, usable: Flags, out: Singles, power: Singles) -> None:
    """Adds the mean power of the looks to `power`, and leaves the last look in `out`."""
    step, share = strip.shape[1], np.float32(1 / len(taps))
    for lead in range(len(usable)):
        real, imaginary, total = out[0, lead], out[1, lead], power[lead]
        for look in range(len(taps)):
            for i in range(len(real)):
                real[i] = imaginary[i] = 0.0
            for offset in range(step if usable[lead] else 0):
                column = np.uint64(offset < skip % step) + np.uint64(skip // step)
                for tap in range((offset - skip) % step, taps.shape[2], step):
                    a, b = taps[look, 0, tap], taps[look, 1, tap]
                    for i in range(np.uint64(len(real))):
                        value = strip[lead, offset, column + i]
                        real[i] += a * value
                        imaginary[i] += b * value
                    column += np.uint64(1)
            for i in range(len(real)):
                total[i] += share * (real[i] * real[i] + imaginary[i] * imaginary[i])


@kernel
def _uncover(spans: Ints, energy: Floats, step: int, cover: Singles) -> None:
    """Takes from each column the share of its filter that falls on the spans, whose rows count from column 0."""
    taps = len(energy) - 1
    for column in range(len(cover)):
        origin = column * step - taps // 2
        for span in range(len(spans)):
            start, stop = min(max(spans[span, 0] - origin, 0), taps), min(max(spans[span, 1] - origin, 0), taps)
            cover[column] -= energy[stop] - energy[start]
        if cover[column] < LEAST_COVER:
            cover[column] = 0.0


@vector_kernel
def _levels(power: Singles, cover: Singles, block: int, out: Floats) -> None:
    for lead in range(len(power)):
        for start in range(0, len(cover) - block + 1, block):
            total = 0.0
            for i in range(np.uint64(start), np.uint64(start + block)):
                total += power[lead, i] * cover[i]
            out[lead] = max(out[lead], total / block)
