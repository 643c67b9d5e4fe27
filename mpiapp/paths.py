"""Paths as people give them."""

import os
from pathlib import Path


def user_path(path: str | os.PathLike[str]) -> Path:
    """Expands ``~``, which shells leave in quotes and in ``--out=~/runs``, if it names a user."""
    text = os.path.expanduser(path)  # noqa: PTH111
    try:
        os.fsencode(text)
    except UnicodeEncodeError:  # Under an ASCII locale, the disk most likely holds UTF-8.
        text = os.fsdecode(text.encode(errors="surrogateescape"))
    return Path(text)
