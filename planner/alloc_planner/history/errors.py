"""The errors of reading that a caller tells apart from others. This needs no pandas."""

from alloc_env.errors import InputError


class MissingOptionsError(InputError):
    """A file was given without the options that say which of its columns to read."""


class NoEpisodeError(InputError):
    """A series has no episode to learn from."""


class NeverSoldError(NoEpisodeError):
    """One product of a daily job has sold nothing so far. That is no fault of the run."""
