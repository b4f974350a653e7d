"""Coarse-grained space-time averages of reactive transport: simulate once, average at any scale."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from cgst_schemas.errors import CgstError, CgstWarning, InputError, RunError

if TYPE_CHECKING:
    from cgst.ensembles import Ensemble
    from cgst.opening import Run, open
    from cgst.simulating import simulate

__version__ = "0.1.0"
__all__ = [
    "CgstError",
    "CgstWarning",
    "Ensemble",
    "InputError",
    "Run",
    "RunError",
    "open",
    "simulate",
]

# Imported on first use, so that `cgst --help` and the analysis never wait for Numba.
_MODULES = {
    "Ensemble": "cgst.ensembles",
    "Run": "cgst.opening",
    "open": "cgst.opening",
    "simulate": "cgst.simulating",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'cgst' has no attribute {name!r}")
    return getattr(import_module(_MODULES[name]), name)


def __dir__() -> list[str]:
    return __all__
