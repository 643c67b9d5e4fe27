"""Which stored data this release understands."""

from pathlib import Path

from mpiapp import __version__
from mpiapp.errors import InputError

FORMAT_VERSION = 1
"""Covers ``results.h5`` and the checkpoints. Every released version stays readable."""


def refuse_newer(path: Path, what: str, found: int, known: int) -> None:
    if found > known:
        raise InputError(
            f"{path} was written by a newer mpiapp: it has {what} version {found}, and mpiapp "
            f"{__version__} knows versions up to {known}. Upgrade mpiapp to use it."
        )
