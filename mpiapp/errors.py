"""Errors that are shown as a message, without a traceback."""


class InputError(ValueError):
    """A mistake in the user's input. The message names the cause and the remedy."""


class StorageError(Exception):
    """The file system refused or lost a write. The message names the cause and the remedy."""
