"""A cheap way to pass a record to a kernel."""

from functools import cache
from typing import Any, TypeVar, cast

import numba
import numpy as np

from rtmon.kernel import State

_Record = TypeVar("_Record", bound=State)
_numba_type = cache(numba.from_dtype)


class _Pointer:
    __slots__ = ("_numba_type_", "_record", "data")

    def __init__(self, record: Any) -> None:
        self._record, self._numba_type_ = record, _numba_type(record.dtype)
        self.data = np.frombuffer(record, np.uint8).data

    def __getattr__(self, field: str) -> Any:
        return getattr(self._record, field)


def pointer(record: _Record) -> _Record:
    """Stands for a record as a kernel's argument. Python may read its fields, but not set them.

    numba reaches a record through its `data`, and numpy spends 3 to 5 µs on describing every field of that in text.
    Plain bytes at the same address cost a tenth of that.
    """
    return cast(_Record, _Pointer(record))
