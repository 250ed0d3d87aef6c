"""The one way in which tunnelkit compiles a kernel."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numba


def jit(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Compile with numba, free of the interpreter lock, and cache on disk where that is allowed."""
    if function is None:
        return partial(jit, **options)
    options = {"nogil": True, "error_model": "numpy", **options}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # a read-only install with no writable home has nowhere to cache
        return numba.njit(**options)(function)
