"""What the simulator costs: `python -m benchmarks.simulator`."""

import time
import tracemalloc
from collections import deque
from functools import partial
from itertools import islice

from benchmarks.timing import cpu_seconds
from simulators import open_recording

SECONDS = 60
DAY_S = 86_400


def play(address: str) -> None:
    deque(open_recording(f"{address}?duration={SECONDS}").blocks(), maxlen=0)


def peak_mb(seconds: int) -> float:
    blocks = open_recording("sim:crt").blocks()
    tracemalloc.start()
    deque(islice(blocks, seconds), maxlen=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main() -> None:
    addresses = ("sim:normal", "sim:crt", "sim:noise", "sim:rabbit")
    for address, cpu in zip(addresses, cpu_seconds(*(partial(play, one) for one in addresses)), strict=True):
        print(f"{address:12} {SECONDS / cpu:5.0f} × real time")
    print(f"peak memory  {peak_mb(60):.1f} MB over a minute, {peak_mb(1800):.1f} MB over half an hour")
    recording, began = open_recording("sim:normal"), time.process_time()
    next(recording.blocks(round(DAY_S * recording.fs)))
    print(f"starting a day in takes {time.process_time() - began:.1f} s")


if __name__ == "__main__":
    main()
