"""Turns the paths that users type into `Path` objects."""

import os
from pathlib import Path


def user_path(path: str | os.PathLike[str]) -> Path:
    """Expand a leading ``~``, which a shell does not do inside quotes or in ``--out=~/runs``."""
    text = os.path.expanduser(path)  # noqa: PTH111
    try:
        os.fsencode(text)
    except UnicodeEncodeError:  # The locale is ASCII, so assume that file names are UTF-8.
        text = os.fsdecode(text.encode(errors="surrogateescape"))
    return Path(text)
