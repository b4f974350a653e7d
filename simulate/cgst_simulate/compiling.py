"""How every kernel is compiled."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Set by a kernel's module to the modules whose compiled code it calls.
CALLEES = "KERNEL_CALLEES"
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile on first use, without the GIL or checks for division by zero, and cache on disk."""
    return _cached(function)


def lean_kernel(function: Function) -> Function:
    """A kernel that allocates nothing, and so need not count references to its arrays."""
    return _cached(function, _nrt=False)


def inner_kernel(function: Function, **options: bool) -> Function:
    """A part of a lean kernel, which Python never calls."""
    options |= {"_nrt": False, "no_cpython_wrapper": True}
    return cast(Function, numba.njit(**_OPTIONS, **options)(function))


def inlined(function: Function) -> Function:
    """An inner kernel that is too short to be worth a call."""
    return inner_kernel(function, forceinline=True)


def _cached(function: Function, **options: bool) -> Function:
    # Numba's cache misses edits to a callee in another file, so they go into the entry's name.
    if callees := function.__globals__.get(CALLEES):
        function.__qualname__ += f"_{_digest(callees)}"
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS, **options)(function))
    except RuntimeError:  # nowhere to keep the cache
        return cast(Function, numba.njit(**_OPTIONS, **options)(function))


@cache
def _digest(modules: tuple[ModuleType, ...]) -> str:
    sources = b"".join(Path(str(module.__file__)).read_bytes() for module in modules)
    further = "".join(_digest(callees) for m in modules if (callees := getattr(m, CALLEES, None)))
    return hashlib.sha256(sources + further.encode()).hexdigest()[:8]
