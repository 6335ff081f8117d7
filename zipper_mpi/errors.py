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


class BeginAgain(Failure):
    """A run has disproved what was assumed of its model, so the job starts it afresh.

    Any rank may raise it. `fact` is one word, which the new run stores and its evaluator has in
    `learned`. Whether it is raised must not depend on the clock or on the number of ranks.
    """

    def __init__(self, message: str, fact: str = "") -> None:
        super().__init__(message)
        self.fact = fact


class NotConverged(Failure):
    """The equations of MBAR have no solution that Newton's method can find."""


def require(condition: object, message: str) -> None:
    """Raise InputError with the message unless the condition holds."""
    if not condition:
        raise InputError(message)


def one_line(error: object) -> str:
    """The text of an error, with line breaks and control characters made harmless."""
    return "".join(c if c.isprintable() else " " for c in str(error)).strip()
