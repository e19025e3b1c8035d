"""Counts the beats of each family by label, and makes the snapshot of the bank."""

from collections import Counter
from dataclasses import dataclass, field

from rtmon.events.monitor import Label


@dataclass(slots=True)
class Count:
    first_t: float
    last_t: float
    labels: Counter[Label] = field(default_factory=Counter)
