"""A failed call of the model, as one line and a file that repeats it."""

import io
import traceback
from pathlib import Path

import numpy as np

from zipper_mpi.errors import RESUMABLE, InputError
from zipper_mpi.text.files import CannotWrite, write_file

OVERDREW, TOO_SLOW, NOT_FINITE = "overdrew", "too slow", "not finite"  # causes of failures


class Unusable(BaseException):
    """A call broke a rule or a limit. A model's own `except Exception` must not swallow this."""


class TooSlow(Unusable):
    """A call ran into the time limit."""


FAILURES = (Exception, SystemExit, Unusable)  # all that a model's call may end with


class CannotStart(InputError):
    """A program cannot be started. No input is to blame, so this is not a failed call."""


class FailedCall(InputError):
    """It carries the input to rank 0, the only rank that writes."""

    row: np.ndarray | None = None  # the state, as users get it; the file's import has none
    what = ""  # the model did
    of_a_command = False

    def saved_beside(self, run_file: Path, constants: str) -> InputError:
        """The constants of --set follow the state as a second array, which `np.load` leaves out."""
        if self.row is None:
            return InputError(str(self))
        path = run_file.with_suffix(".failed.txt" if self.of_a_command else ".failed.npy")
        np.save(arrays := io.BytesIO(), self.row)
        np.save(arrays, constants)
        try:
            write_file(path, as_line(self.row) if self.of_a_command else arrays.getvalue())
        except CannotWrite as error:
            return InputError(f"{self}; its input could not be saved: {error}")
        way = "as its standard input" if self.of_a_command else "with zipper_mpi.replay"
        return InputError(f"{self}; {path.name} repeats the call, {way}")


class Interrupted(FailedCall):
    """The job had to stop, and a call would not end. The run can be continued."""

    status = RESUMABLE


def too_slow(seconds: float, place: str = "") -> TooSlow:
    return TooSlow(f"gave no answer within {seconds:g} s{place}; --max-call-time allows it longer")


def as_line(xi: np.ndarray) -> bytes:
    return " ".join(map(repr, xi.tolist())).encode() + b"\n"


def described(error: BaseException, file: str) -> str:
    """What a function did, with the last line of its `file` that took part."""
    if isinstance(error, Unusable):
        return str(error)
    return f"raised {type(error).__name__}{place_of(error, file)}: {str(error)[:300]}"


def cause_of(error: BaseException, file: str) -> str:
    """What the failures of one kind have in common."""
    return TOO_SLOW if isinstance(error, TooSlow) else type(error).__name__ + place_of(error, file)


def place_of(error: BaseException, file: str) -> str:
    frames = traceback.walk_tb(error.__traceback__)
    lines = [line for frame, line in frames if frame.f_code.co_filename == file]
    return f" in line {lines[-1]}" if lines else ""
