"""How soon rtmon starts, and in how much memory: `python -m benchmarks.startup [--cold] [--warm]`. For Linux.

`--cold` times a first run with an empty cache, and `--warm` all the rest. With neither it does both.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

ROUNDS = 3
SIGNAL_S = 300  # by when every ring of a bed has been filled
BEDS = 5
RATE = b'"rate"'


class Cost(NamedTuple):
    wall_s: float  # until the awaited output, or else the end
    cpu_s: float  # of the whole command, with the processes that it started
    peak_mb: float  # of its largest process


def run(*arguments: object, awaiting: bytes | None = None) -> Cost:
    began, seen = time.monotonic(), None
    command = [sys.executable, "-m", "rtmon", *map(str, arguments)]
    with tempfile.TemporaryFile() as log, subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log) as process:
        for line in process.stdout or ():
            if seen is None and awaiting and awaiting in line:
                seen = time.monotonic()
        _, status, usage = os.wait4(process.pid, 0)
        if status or (awaiting and seen is None):
            log.seek(0)
            sys.exit(f"{' '.join(command)} failed:\n{log.read().decode()}")
    return Cost((seen or time.monotonic()) - began, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6)


def best(*arguments: object, awaiting: bytes | None = None) -> Cost:
    return min(run(*arguments, awaiting=awaiting) for _ in range(ROUNDS))


def show(what: str, figure: float, unit: str, limit: float, beside: str = "") -> bool:
    print(f"{what:52} {figure:7.2f} {unit:2}  limit {limit:<4g} {beside}", flush=True)
    return figure < limit


def timed(what: str, cost: Cost, limit: float) -> bool:
    return show(what, cost.wall_s, "s", limit, f"the whole command: {cost.cpu_s:.2f} s of CPU, {cost.peak_mb:.0f} MB")


def cold(folder: Path) -> list[bool]:
    """It leaves the new cache in use."""
    os.environ["RTMON_CACHE"] = str(folder / "cache")
    cost = run("watch", "sim:normal", "--duration", 2, "--events", "-", awaiting=RATE)
    return [timed("first rate event of the first run ever", cost, 90)]


def warm(folder: Path) -> list[bool]:
    small, large = folder / "small.hea", folder / "large.hea"
    run("prepare")
    run("simulate", "sim:multiform?fs=360", "--leads", "II,V1", "--duration", 60, "--to", small)
    run("simulate", "sim:crt", "--duration", SIGNAL_S, "--to", large)
    held = [timed("rtmon --help", best("--help"), 0.3)]
    for command, file in (("analyze", small), ("analyze", large), ("watch", small)):
        cost = best(command, file, "--duration", 2, "--events", "-", awaiting=RATE)
        signal = "2 leads at 360 Hz" if file == small else "12 leads at 5 kHz"
        held.append(timed(f"first rate event of {command}, {signal}", cost, 2))
    one, many = (run("watch", *[large] * beds, "--speed", "max").peak_mb for beds in (1, BEDS))
    held.append(show("watch, one bed of 12 leads at 5 kHz", one, "MB", 300))
    return [*held, show(f"each further bed, up to {BEDS}", (many - one) / (BEDS - 1), "MB", 30)]


def main(flags: list[str]) -> int:
    parts = {"--cold": cold, "--warm": warm}
    if not set(flags) <= set(parts):
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as folder:
        held = [each for flag, part in parts.items() if flag in flags or not flags for each in part(Path(folder))]
    return int(not all(held))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
