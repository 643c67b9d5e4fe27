"""Nucleation and coarsening of condensates in hopping processes on a ring."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mpiapp.ensemble import Ensemble
    from mpiapp.errors import InputError
    from mpiapp.simulation import simulate
    from mpiapp.store import load

__version__ = "0.1.0"
__all__ = ["Ensemble", "InputError", "load", "simulate"]

_HOMES = {"Ensemble": "ensemble", "InputError": "errors", "load": "store", "simulate": "simulation"}


def __getattr__(name: str) -> Any:
    # Imported on first use, so that the command line starts without numba or HDF5.
    if name in _HOMES:
        return getattr(import_module(f"mpiapp.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'mpiapp' has no attribute {name!r}")
