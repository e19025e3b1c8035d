"""Decorators for compiled code that only other compiled code calls. Calling it from Python crashes.

It has no entry for Python, no reference counts and no cache of its own, as it is cached inside its callers.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}


def subkernel(function: _Function) -> _Function:
    """A part of a `kernel`."""
    return cast(_Function, numba.njit(fastmath=False, **_OPTIONS)(function))


def vector_subkernel(function: _Function) -> _Function:
    """A part whose sums may be reordered, as those of a `vector_kernel`."""
    return cast(_Function, numba.njit(fastmath={"reassoc", "contract", "nsz", "arcp"}, **_OPTIONS)(function))
