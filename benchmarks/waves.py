"""Wave boundaries by both methods, and their cost.

The shipped network was fitted on some of these records: give --folds to score it on unseen patients.
"""

import warnings
from functools import partial
from pathlib import Path

from benchmarks.records import paths, play, read
from benchmarks.timing import cpu_seconds
from benchmarks.wave_errors import errors_of, show
from benchmarks.wave_folds import folds_parser

TIMED_S = 300


def accuracy(data: Path, folds: Path | None) -> None:
    for method in ("network", "wavelet"):
        for database in ("ludb", "qtdb"):
            marked = [path for path in paths(data, database) if database == "ludb" or path.with_suffix(".q1c").exists()]
            show(f"{database}, {method}", [errors_of(path, folds, method=method) for path in marked])


def speed(data: Path) -> None:
    import neurokit2

    warnings.simplefilter("ignore")
    record = read(paths(data, "mitdb", "101")[0]).cut(0, TIMED_S)
    beats = play(record)[-1].beats
    without, with_waves = cpu_seconds(*(partial(play, record, analyses=[a]) for a in ("families", "waves")), rounds=30)
    (theirs,) = cpu_seconds(partial(neurokit2.ecg_process, record.samples[:, 0], record.fs), rounds=3)
    print(f"waves cost {1e6 * (with_waves - without) / beats:.0f} µs a beat on two leads")
    print(f"beats, families and waves on two leads: {theirs / with_waves:.0f} times as fast as NeuroKit2 on one")


if __name__ == "__main__":
    parser = folds_parser(__doc__)
    parser.add_argument("--only", choices=["accuracy", "speed"])
    options = parser.parse_args()
    if options.only != "speed":
        accuracy(options.data, options.folds)
    if options.only != "accuracy":
        speed(options.data)
