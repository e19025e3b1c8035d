"""Arrays for snapshots."""

import numpy as np

from rtmon.arrays import Floats, Singles


def frozen(values: Floats) -> Singles:
    """A copy that cannot be written to."""
    copy = values.astype(np.float32)
    copy.flags.writeable = False
    return copy
