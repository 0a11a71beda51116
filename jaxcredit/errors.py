"""How the library tells its user about bad input, and about input that it had to interpret."""

import warnings


class InputError(ValueError):
    """Input that cannot be used. The message names its place, the cause and the way out."""


class Notice(UserWarning):
    """Input that was used, but interpreted, replaced or left out on the way."""


def notify(message: str) -> None:
    """Issue a `Notice`. The command line prints these on standard error."""
    warnings.warn(message, Notice, stacklevel=3)


def counted(count: int, noun: str) -> str:
    """`1 row` or `1,200 rows`, for messages."""
    return f"{count:,} {noun}{'s' * (count != 1)}"
