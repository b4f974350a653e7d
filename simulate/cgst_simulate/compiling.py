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


@cache
def _digest(modules: tuple[ModuleType, ...]) -> str:
    sources = b"".join(Path(str(module.__file__)).read_bytes() for module in modules)
    return hashlib.sha256(sources).hexdigest()[:8]


def kernel(function: Function) -> Function:
    """Compile on first use, without the GIL or checks for division by zero, and cache on disk."""
    # Numba's cache misses edits to a callee in another file, so they go into the entry's name.
    if callees := function.__globals__.get(CALLEES):
        function.__qualname__ += f"_{_digest(callees)}"
    options = {"nogil": True, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # nowhere to keep the cache
        return cast(Function, numba.njit(**options)(function))
