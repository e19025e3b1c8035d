"""Findings against diagnoses: bundle branch blocks, the axis and the irregular rhythm."""

from collections import Counter, defaultdict
from pathlib import Path

import numpy as np

from benchmarks.records import marks, of_type, paths, play, read
from benchmarks.scoring import percent
from benchmarks.wave_errors import read_marked
from benchmarks.wave_folds import folds_parser, unseen

# A finding, and the words of LUDB's diagnosis that it should match.
DIAGNOSES = {
    "left_bundle_branch_block": "Complete left bundle",
    "right_bundle_branch_block": "Complete right bundle",
    "pq_long": "#I degree AV block",
    "irregular_rhythm": "Atrial fibrillation",
}
BLOCKS = {"left_bundle_branch_block": "L", "right_bundle_branch_block": "R"}


def ludb(data: Path, folds: Path | None) -> None:
    found, diagnosed, axes = defaultdict(set), defaultdict(set), defaultdict(list)
    for path in paths(data, "ludb"):
        with unseen(path, folds):
            average = play(read_marked(path), analyses=["waves"])[-1].results["intervals"]
        header = path.with_suffix(".hea").read_text().replace("# ", "#")
        for finding, words in DIAGNOSES.items():
            found[finding] |= {path.name} if finding in (average["findings"] or ()) else set()
            diagnosed[finding] |= {path.name} if words in header else set()
        if average["axis_deg"] is not None and (named := header.partition("axis of the heart: ")[2]):
            axes[named.partition(".")[0]].append(average["axis_deg"])
    for finding, truth in diagnosed.items():
        hits, others = found[finding] & truth, sorted(found[finding] - truth)
        print(f"LUDB {finding}: {len(hits)} of {len(truth)}; missed {sorted(truth - hits)}; also in {others}")
    for name, values in axes.items():
        print(f"LUDB axis called {name}: quartiles {np.quantile(values, [0.25, 0.5, 0.75]).round()} of {len(values)}")


def holter(data: Path, database: str, folds: Path | None) -> None:
    """Each 10-second report against the labels of its beats and the rhythm at its middle."""
    counts: Counter[tuple[str, bool, bool]] = Counter()
    for path in paths(data, database):
        notes, record = marks(path), read(path)
        times, symbols = np.array([t for t, _, _ in notes]), np.array([symbol for _, symbol, _ in notes])
        rhythms = [(-np.inf, "(N"), *((t, note) for t, _, note in notes if note.startswith("("))]
        with unseen(path, folds):
            reports = of_type(play(record, analyses=["waves"]), "intervals")
        for report in reports:
            findings, rhythm = report.findings or (), [note for t, note in rhythms if t < report.t - 5][-1]
            if rhythm != "(AFL":
                counts["irregular_rhythm", rhythm == "(AFIB", "irregular_rhythm" in findings] += 1
            beats = symbols[(times > report.t - 12) & (times < report.t - 2)]
            for finding, symbol in BLOCKS.items() if "V1" in record.leads else ():
                counts[finding, (beats == symbol).sum() > (beats == "N").sum(), finding in findings] += 1
    for finding in dict.fromkeys(finding for finding, _, _ in counts):
        hit, missed, false, quiet = (
            counts[finding, truth, given] for truth in (True, False) for given in (True, False)
        )
        print(f"{database} {finding}: sensitivity {percent(hit, hit + missed):.1f} %", end=", ")
        print(f"specificity {percent(quiet, quiet + false):.1f} %")


if __name__ == "__main__":
    options = folds_parser(__doc__).parse_args()
    ludb(options.data, options.folds)
    for name in ("mitdb", "cpsc2021"):
        holter(options.data, name, options.folds)
