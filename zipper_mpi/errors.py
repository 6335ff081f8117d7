"""The failures that end in one line of text, and the exit statuses."""

COMPLETE, FAILED, BAD_INPUT, RESUMABLE = 0, 1, 2, 75


class Failure(Exception):
    """A foreseen failure. Its message is all that the user needs."""

    status = FAILED


class InputError(Failure, ValueError):
    """A flag, argument or file cannot be used. The message names it and the cause.

    It is a ValueError.

    Example:
        >>> zipper_mpi.Zipper(sites=0)
        Traceback (most recent call last):
        zipper_mpi.errors.InputError: --sites must be a whole number from 1 to 1,000,000, not 0
    """

    status = BAD_INPUT


class NotConverged(Failure):
    """The equations of the gluing have no solution that Newton's method can find."""


def require(condition: object, message: str) -> None:
    """Raise InputError with the message unless the condition holds."""
    if not condition:
        raise InputError(message)


def one_line(error: object) -> str:
    """The text of an error, with line breaks and control characters made harmless."""
    return "".join(c if c.isprintable() else " " for c in str(error)).strip()
