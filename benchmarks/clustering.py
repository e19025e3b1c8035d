"""How pure the hierarchical clusters of MIT-BIH's beats are, and how many there are."""

from collections import Counter

import numpy as np

from benchmarks import records
from benchmarks.scoring import match, percent


def main() -> None:
    parser = records.data_parser(__doc__)
    parser.add_argument("--distance", default="correlation")
    parser.add_argument("--linkage", default="average")
    given = parser.parse_args()
    settings = {"clustering": {"enabled": True, "distance": given.distance, "linkage": given.linkage}}
    pure = beats = 0
    counts, fits = [], []
    for path in records.paths(given.data, "mitdb"):
        [event] = records.of_type(
            records.play(records.read(path), analyses="families", settings=settings), "clustering"
        )
        times, labels = records.reference_beats(path)
        kinds: list[Counter[str]] = [Counter() for _ in event.dendrogram.clusters]
        for true, found in match(times, np.array(event.beat_times)).items():
            kinds[event.beat_clusters[found]][labels[true].replace("S", "N")] += 1  # which share a QRS
        right, total = sum(max(each.values(), default=0) for each in kinds), sum(each.total() for each in kinds)
        pure, beats = pure + right, beats + total
        counts.append(len(kinds))
        fits.append(event.dendrogram.cophenetic)
        print(f"{path.name}: {percent(right, total):6.2f} % pure, {counts[-1]} clusters, cophenetic {fits[-1]:.2f}")
    medians = f"{np.median(counts):g} clusters, cophenetic {np.median(fits):.2f}"
    print(f"all: {percent(pure, beats):.2f} % pure; at the median {medians}")


if __name__ == "__main__":
    main()
