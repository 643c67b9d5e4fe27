"""Errors that are shown as a message, without a traceback."""


class InputError(ValueError):
    """Something that the user can mend. The message names the cause and the remedy."""


class StorageError(Exception):
    """The file system refused or lost a write. The message names the cause and the remedy."""
