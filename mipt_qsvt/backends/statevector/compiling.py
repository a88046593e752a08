"""Numba compiles a function on its first call, and keeps the result on disk for later runs."""

import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numba

F = TypeVar("F", bound=Callable[..., Any])

_SOURCES = zlib.crc32(b"".join(map(Path.read_bytes, sorted(Path(__file__).parent.glob("*.py")))))
_compile = partial(
    numba.njit, error_model="numpy", fastmath={"contract"}, no_cfunc_wrapper=True, no_rewrites=True
)


def compiled(function: F) -> F:
    """For a function that Python calls."""
    # Numba's cache notices a change to the function's own file, but not to those of its helpers.
    function.__qualname__ += f"_{_SOURCES:08x}"
    try:
        return _compile(function, cache=True, nogil=True)
    except RuntimeError:  # no folder for the cache can be written to
        return _compile(function, nogil=True)


def helper(function: F) -> F:
    """For a function that only compiled code may call. It is quicker to compile."""
    return _compile(function, no_cpython_wrapper=True, forceinline=True)
