"""Fits rtmon/detectors/waves/network.npz, and with --folds scores the method on patients that it has not seen.

The marks come from LUDB and the QT database. The labels of MIT-BIH and CPSC 2021 only tell which beats have a P wave.
"""

import tempfile
from pathlib import Path
from unittest.mock import patch

import numpy as np
import torch
from scipy.signal import resample_poly

from benchmarks.records import data_parser, paths, read
from benchmarks.wave_errors import errors_of, show
from fitting.waves.augment import Augmenter
from fitting.waves.examples import examples_of
from fitting.waves.model import Network
from fitting.waves.training import Pool, draw, fit
from rtmon.arrays import Singles
from rtmon.detectors.clock import ANALYSIS_HZ
from rtmon.detectors.waves import network

MARKED, LABELLED = ("ludb", "qtdb"), ("mitdb", "cpsc2021")
NOISES = ("bw", "em", "ma", "ma")
STEPS, POOL = 3000, 100_000


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--folds", type=int, default=0, help="cross-validate by patient, in so many folds")
    parser.add_argument("--steps", type=int, default=STEPS)
    parser.add_argument("--out", type=Path, default=network.WEIGHTS)
    parser.add_argument("--keep", type=Path, help="a folder in which to keep the folds' networks")
    options = parser.parse_args()
    torch.set_num_threads(1)
    rng = np.random.default_rng(0)
    marked = {path: database for database in MARKED for path in paths(options.data, database)}
    patients = [examples_of(path, True, rng) for path in marked]
    patients += filter(None, (examples_of(path, False, rng) for path in _labelled(options.data, set(marked))))
    pools = draw(patients, Augmenter(_noise(options.data), rng), POOL, rng)
    _save(fit(pools, [], options.steps, rng), options.out)
    if options.folds:
        with tempfile.TemporaryDirectory() as folder:
            _cross_validate(marked, pools, options.folds, options.steps, options.keep or Path(folder))


def _labelled(data: Path, marked: set[Path]) -> list[Path]:
    """Without the MIT-BIH records that the QT database has too, as `sel` and their number."""
    names = {path.name for path in marked}
    return [path for database in LABELLED for path in paths(data, database) if f"sel{path.name}" not in names]


def _noise(data: Path) -> Singles:
    records = [read(paths(data, "nstdb", name)[0]) for name in NOISES]
    return np.concatenate([resample_poly(record.samples, ANALYSIS_HZ, round(record.fs)).T for record in records])


def _cross_validate(marked: dict[Path, str], pools: list[Pool], folds: int, steps: int, folder: Path) -> None:
    records, errors = list(marked), {}
    for fold in range(folds):
        held_out, weights = range(fold, len(records), folds), folder / f"fold{fold}.npz"
        _save(fit(pools, held_out, steps, np.random.default_rng(fold)), weights)
        with patch.object(network, "WEIGHTS", weights):
            errors |= {records[i]: errors_of(records[i]) for i in held_out}
    for database in MARKED:
        show(f"{database}, cross-validated", [errors[path] for path in records if marked[path] == database])


def _save(fitted: Network, path: Path) -> None:
    np.savez_compressed(path, allow_pickle=False, version=network.FORMAT_VERSION, **fitted.arrays())


if __name__ == "__main__":
    main()
