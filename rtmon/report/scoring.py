"""Scores beats against reference annotations, in the manner of EC57."""

from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

MATCH_WINDOW_S = 0.15
LEARNING_S = 300.0
NO_BEAT = "O"  # the row of the false beats, and the column of the missed ones
LABELS = "NSVFPQ"
_SYMBOLS = {"N": "NLRBej", "S": "AaJSn", "V": "VEr", "F": "F", "P": "/f", "Q": "Q?"}
_LABEL_OF = {symbol: label for label, symbols in _SYMBOLS.items() for symbol in symbols}
_NOT_HELD_AGAINST = {"V": "FPQ", "S": "PQ"}  # the reference beats that may be given this label at no cost

Labelled = tuple[float, str]  # seconds, and a label or a symbol


class Share(NamedTuple):
    part: int
    whole: int

    @property
    def percent(self) -> float | None:
        return 100 * self.part / self.whole if self.whole else None


@dataclass(frozen=True)
class Score:
    """`matrix` counts beats by the reference's label and the monitor's."""

    matrix: Counter[tuple[str, str]] = field(default_factory=Counter)
    in_flutter: int = 0  # the monitor's beats that were left out for it

    def __add__(self, other: "Score") -> "Score":
        return Score(self.matrix + other.matrix, self.in_flutter + other.in_flutter)

    def count(self, rows: Iterable[str], columns: str) -> int:
        return sum(self.matrix[row, column] for row in rows for column in columns)

    def figures(self) -> dict[str, dict[str, Share]]:
        """For `beats`, `V` and `S`."""
        matched, every = self.count(LABELS, LABELS), LABELS + NO_BEAT
        beats = {
            "sensitivity": Share(matched, self.count(LABELS, every)),
            "predictivity": Share(matched, self.count(every, LABELS)),
        }
        return {"beats": beats, "V": self._ectopic("V"), "S": self._ectopic("S")}

    def to_dict(self) -> dict[str, object]:
        every = LABELS + NO_BEAT
        figures = {
            kind: {name: share._asdict() | {"percent": share.percent} for name, share in shares.items()}
            for kind, shares in self.figures().items()
        }
        matrix = {row: {column: self.matrix[row, column] for column in every} for row in every}
        return {**figures, "matrix": matrix, "in_flutter": self.in_flutter}

    @classmethod
    def from_dict(cls, fields: Mapping[str, Any]) -> "Score":
        cells = {(row, column): count for row, counts in fields["matrix"].items() for column, count in counts.items()}
        return cls(Counter(cells), fields["in_flutter"])

    def _ectopic(self, label: str) -> dict[str, Share]:
        others = [row for row in LABELS + NO_BEAT if row != label]
        right, false = self.matrix[label, label], self.count(set(others) - set(_NOT_HELD_AGAINST[label]), label)
        return {
            "sensitivity": Share(right, self.count(label, LABELS + NO_BEAT)),
            "predictivity": Share(right, right + false),
            "false_positive_rate": Share(false, false + self.count(others, LABELS.replace(label, ""))),
        }


class Reference:
    """The beats and the stretches of ventricular flutter or fibrillation among a record's annotations."""

    def __init__(self, annotations: Iterable[Labelled]) -> None:
        self.beats: list[Labelled] = []
        self._edges: list[float] = []  # of flutter: a start, an end, a start and so on
        for t, symbol in sorted(annotations, key=lambda each: each[0]):
            if symbol in _LABEL_OF:
                self.beats.append((t, _LABEL_OF[symbol]))
            elif symbol == "[]"[len(self._edges) % 2]:
                self._edges.append(t)

    def score(self, found: Sequence[Labelled], start: float, stop: float) -> Score:
        """Of the beats from `start` to `stop`. A pair counts where its reference beat lies."""
        pairs = _pairs([t for t, _ in self.beats], [t for t, _ in found])
        taken = set(pairs.values())
        rows = [(t, label, found[pairs[i]][1] if i in pairs else NO_BEAT) for i, (t, label) in enumerate(self.beats)]
        rows += [(t, NO_BEAT, label) for j, (t, label) in enumerate(found) if j not in taken]
        rows = [row for row in rows if start <= row[0] < stop]
        matrix = Counter((true, given) for t, true, given in rows if not self._in_flutter(t))
        return Score(matrix, sum(given != NO_BEAT and self._in_flutter(t) for t, _, given in rows))

    def _in_flutter(self, t: float) -> bool:
        return bisect_right(self._edges, t) % 2 == 1


def _pairs(true: Sequence[float], found: Sequence[float]) -> dict[int, int]:
    """Pairs indexes one to one, the closest first. `true` is in order."""
    reach = MATCH_WINDOW_S + 1e-9
    near = [
        (abs(true[i] - t), i, j)
        for j, t in enumerate(found)
        for i in range(bisect_left(true, t - reach), bisect_right(true, t + reach))
    ]
    pairs, taken = {}, set()
    for _, i, j in sorted(near):
        if i not in pairs and j not in taken:
            pairs[i] = j
            taken.add(j)
    return pairs
