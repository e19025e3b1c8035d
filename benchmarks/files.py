"""Reads a day of single-lead CSV beside pandas.read_csv, and opens a day of WFDB: python -m benchmarks.files"""

import tempfile
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas

from benchmarks.timing import cpu_seconds
from rtmon.stream.files import open_recording
from rtmon.stream.source import SourceOptions

FS = 250
HOUR_S, DAY_S = 3600, 86_400
LAYOUTS: dict[str, tuple[str, Callable[[int], str], str]] = {  # the header, what opens a second's lines, and the rest
    "mV alone": ("# fs = 250\necg (mV)", lambda second: "", "{mv:.3f}\n"),
    "seconds, mV": ("time (s),ecg (mV)", str, ".{ms:03},{mv:.3f}\n"),
    "time of day, mV": (
        "time,ecg (mV)",
        lambda second: f"{second // HOUR_S:02}:{second // 60 % 60:02}:{second % 60:02}",
        ".{ms:03},{mv:.3f}\n",
    ),
}


def write_csv(path: Path, layout: str, seconds: int) -> None:
    header, opening, rest = LAYOUTS[layout]
    minute = np.random.default_rng(0).normal(0, 0.4, (60, FS))
    lines = [["", *(rest.format(ms=n * 1000 // FS, mv=mv) for n, mv in enumerate(second))] for second in minute]
    with path.open("w") as file:
        file.write(header + "\n")
        file.writelines(opening(second).join(lines[second % 60]) for second in range(seconds))


def read(path: Path, seconds: int) -> None:
    rows = sum(len(block) for _, block in open_recording(path, SourceOptions()).blocks())
    assert rows == seconds * FS


def peak_mb(path: Path, seconds: int) -> float:
    tracemalloc.start()
    read(path, seconds)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak / 1e6


def first_block_ms(folder: Path) -> float:
    """Of a day of 12 leads, from its last hour."""
    with (folder / "day.dat").open("wb") as file:
        file.truncate(DAY_S * FS * 12 * 2)
    (folder / "day.hea").write_text(f"day 12 {FS}\n" + "day.dat 16 200\n" * 12)
    (seconds,) = cpu_seconds(lambda: next(open_recording(folder / "day", SourceOptions()).blocks(23 * HOUR_S * FS)))
    return seconds * 1e3


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "day.csv"
        print(f"{'columns':16} {'MB':>5} {'rtmon s':>8} {'pandas s':>9} {'ratio':>6} {'peak MB, 1 h':>13} {'24 h':>5}")
        for layout in LAYOUTS:
            write_csv(path, layout, HOUR_S)
            read(path, HOUR_S)  # compiles
            hour = peak_mb(path, HOUR_S)
            write_csv(path, layout, DAY_S)
            jobs = partial(read, path, DAY_S), partial(pandas.read_csv, path, skiprows=int("#" in LAYOUTS[layout][0]))
            ours, theirs = cpu_seconds(*jobs, rounds=1)
            size, day = path.stat().st_size / 1e6, peak_mb(path, DAY_S)
            print(f"{layout:16} {size:5.0f} {ours:8.1f} {theirs:9.1f} {ours / theirs:6.2f} {hour:13.0f} {day:5.0f}")
        print(f"The first block of a day of 12-lead WFDB: {first_block_ms(Path(folder)):.0f} ms")


if __name__ == "__main__":
    main()
