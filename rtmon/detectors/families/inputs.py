"""The sizes of what the labelling network reads, and the way that values are put into it."""

import math

from rtmon.arrays import Singles
from rtmon.kernel import kernel

# One row a lead
WAVE_INPUTS, SHAPE_INPUTS, ATRIAL_INPUTS = 48, 14, 10
SHAPE_AT = 2 * WAVE_INPUTS
ATRIAL_AT = SHAPE_AT + SHAPE_INPUTS
LEAD_INPUTS = ATRIAL_AT + ATRIAL_INPUTS
# One row for the beat
KIN_INPUTS, RHYTHM_INPUTS = 28, 36
BEAT_INPUTS = KIN_INPUTS + RHYTHM_INPUTS

BOUND = 8.0


@kernel
def bounded(value: float) -> float:
    """What is not known counts as 0, which for a logarithm of a ratio means "as usual"."""
    return 0.0 if math.isnan(value) else min(max(value, -BOUND), BOUND)


@kernel
def settle(row: Singles) -> None:
    for i in range(len(row)):
        row[i] = bounded(row[i])
