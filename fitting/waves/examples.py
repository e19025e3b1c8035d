"""Marked beats with the signal around them: single ones, and the means that templates are."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import wfdb
from scipy.signal import resample_poly

from benchmarks.wave_marks import wave_marks
from rtmon.arrays import Floats, Singles
from rtmon.detectors.waves.points import P_ON, QRS_OFF, QRS_ON

FS = 500
REACH = 2 * FS  # samples kept on each side of a beat
ALIKE = 0.9  # the least correlation of two QRS complexes that are averaged
_QRS = slice(REACH - FS // 12, REACH + FS // 12)
_MOST_SHIFT = FS // 25
_AVERAGED = (2, 3, 5, 8, 16)


@dataclass(frozen=True)
class Example:
    signal: Singles  # (leads, 2 * REACH), in mV
    points: Floats  # seconds from the middle; NaN where unmarked
    has_p: float  # 1, 0, or NaN where nobody said
    rr: float
    next_rr: float


def examples_of(record: Path, rng: np.random.Generator) -> list[Example]:
    singles = _single_beats(record)
    return singles + [_mean_around(index, singles, rng.choice(_AVERAGED)) for index in range(len(singles))]


def _single_beats(record: Path) -> list[Example]:
    times, points = wave_marks(record)
    signal = _signal(record)
    gaps = np.diff(times)
    usual = np.median(gaps)
    gaps = np.r_[usual, np.where(gaps < 2 * usual, gaps, usual), usual]
    has_p = np.isfinite(points[:, P_ON]).astype(float)
    if has_p.mean() > 0.5:  # a P wave is left unmarked before the first beat, and where few leads show it
        has_p[(has_p == 0) & ((gaps[:-1] > 0.85 * usual) | (times == times[0]))] = np.nan
    elif has_p.any():
        has_p[0] = np.nan
    around = np.arange(-REACH, REACH)
    return [
        Example(signal.take(round(t * FS) + around, 1, mode="clip"), points[i] - t, has_p[i], gaps[i], gaps[i + 1])
        for i, t in enumerate(times)
        if np.isfinite(points[i, [QRS_ON, QRS_OFF]]).all()
    ]


def _signal(record: Path) -> Singles:
    read = wfdb.rdrecord(str(record), physical=False)
    # LUDB's samples are microvolts, whatever gain its headers give.
    millivolts = read.d_signal / 1000 if read.n_sig == 12 else read.dac()
    return resample_poly(millivolts - np.median(millivolts, 0), FS, round(read.fs)).T.astype(np.float32)


def _mean_around(index: int, beats: list[Example], count: int) -> Example:
    """The mean of a beat and the nearest that look like it. Its marks are the means of all that look like it."""
    own, alike = beats[index], []
    for other in sorted(range(len(beats)), key=lambda i: abs(i - index))[: max(_AVERAGED)]:
        shift, likeness = _alignment(own.signal, beats[other].signal)
        if likeness >= ALIKE and {own.has_p, beats[other].has_p} != {0, 1}:
            alike.append((np.roll(beats[other].signal, -shift, 1), beats[other].points - shift / FS))
    signals, points = zip(*alike, strict=True)
    marks = np.ma.masked_invalid(points).mean(0).filled(np.nan)
    has_p = 1.0 if np.isfinite(marks[P_ON]) else own.has_p
    return Example(np.mean(signals[:count], 0), marks, has_p, own.rr, own.next_rr)


def _alignment(fixed: Singles, moved: Singles) -> tuple[int, float]:
    wide = moved[:, _QRS.start - _MOST_SHIFT : _QRS.stop + _MOST_SHIFT]
    views = np.lib.stride_tricks.sliding_window_view(wide, _QRS.stop - _QRS.start, 1)
    views, qrs = views - views.mean(2, keepdims=True), fixed[:, _QRS] - fixed[:, _QRS].mean(1, keepdims=True)
    likeness = np.einsum("lst,lt->s", views, qrs) / np.sqrt((views**2).sum((0, 2)) * (qrs**2).sum())
    return int(likeness.argmax()) - _MOST_SHIFT, float(likeness.max())
