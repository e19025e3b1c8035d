"""From the monitor's average beat to one in a model's leads, or to the reason why there is none."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtmon.arrays import Floats, Singles
from rtmon.detectors.st.limb import mixture
from rtmon.detectors.waves.averages import Average
from rtmon.leads import LIMB, standard_name

FRONTAL = ("I", "II")  # any two limb leads give these
LEAST_BEATS = 3
MOST_ERROR_MV = 0.1  # the standard error of a lead's average, as RMS over QRS and T
LOST = "off or too noisy"


class Example(NamedTuple):
    window: Singles  # (the model's leads, WINDOW) in mV
    points: Floats  # as columns
    rr: float  # in seconds of body time; NaN where it is not known


def model_leads(leads: Sequence[str]) -> tuple[str, ...]:
    """The independent leads among a source's, in their standard spelling where they have one."""
    names = list(dict.fromkeys(standard_name(lead) or lead for lead in leads))
    others = [name for name in names if name not in LIMB]
    return (*FRONTAL, *others) if len(names) - len(others) > 1 else tuple(names)


class Intake:
    def __init__(self, leads: Sequence[str], wanted: Sequence[str], time_scale: float) -> None:
        self._leads, self._time_scale = leads, time_scale
        columns: dict[str, int] = {}
        for column, lead in enumerate(leads):
            columns.setdefault(_key(lead), column)
        self._columns = {name: columns.get(_key(name)) for name in wanted}
        self._limb = {name: columns[_key(name)] for name in LIMB if _key(name) in columns}
        self.missing = tuple(name for name, column in self._columns.items() if column is None)
        if len(self._limb) > 1:
            self.missing = tuple(name for name in self.missing if name not in LIMB)

    def take(self, average: Average | None) -> Example | str:
        """No lead may be `missing`."""
        if average is None or average.beats < LEAST_BEATS:
            return f"fewer than {LEAST_BEATS} clean beats of one shape"
        if average.label == "V":
            return "most beats are ventricular"
        clean = [
            beats >= LEAST_BEATS and scatter <= (MOST_ERROR_MV * beats) ** 2
            for beats, scatter in zip(average.lead_beats.tolist(), average.scatter.tolist(), strict=True)
        ]
        window = average.window.take([column or 0 for column in self._columns.values()], axis=0)
        lost = []
        for row, (name, column) in enumerate(self._columns.items()):
            if column is not None and clean[column]:
                continue
            limb = {other: at for other, at in self._limb.items() if clean[at]}
            if name in LIMB and len(limb) > 1:
                window[row] = mixture(tuple(limb), (name,))[0] @ average.window[list(limb.values())]
            else:
                lost.append(name if column is None else self._leads[column])
        if lost:
            return f"{', '.join(lost)} {'is' if len(lost) == 1 else 'are'} {LOST}"
        return Example(window, np.array(average.points), average.rr / self._time_scale)


def _key(lead: str) -> str:
    return (standard_name(lead) or lead).casefold()
