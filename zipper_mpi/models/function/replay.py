"""Run a user's function again on one state."""

import inspect
import os
import re
from collections.abc import Mapping
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from zipper_mpi.errors import InputError, require
from zipper_mpi.text.files import read_text

from .lifetime import until_the_job_ends
from .program import Function, Program, load_program
from .source import from_text, read_constants

PathLike = str | os.PathLike[str]


def replay(
    model: Function | PathLike, state: ArrayLike | PathLike, set: Mapping[str, object] | None = None
) -> Any:
    """Call the model on a kept state, as plain Python, and return all that it returns.

    The model's exceptions pass through, so a debugger stops where they are raised.

    Args:
        model: A model's file, or any function that draws its numbers as the model does.
        state: A row of `analysis.states(run_file).states`, shape (width,), or the file that a
            failed call has left.
        set: Constants to replace in the model's file, by name. Those of the run's `--set` come
            with the state, unless it has been copied into a plain array.

    Example:
        >>> float(zipper_mpi.replay(lambda xi: xi.sum(), [0.25, 0.5]))
        0.75
    """
    from .jit.translation import patch_numba
    from .rng import tape
    from .rng.steering import steer_generators

    row, text = _read(state)
    constants = from_text(text or "")
    of_work = row.ndim in (1, 2) and bool(np.all((row > 0) & (row < 1)))
    require(of_work or (row.ndim == 1 and tape.is_kept_row(row)), "replay needs one kept state")
    with until_the_job_ends:
        patch_numba()
        steer_generators()
        if callable(model):
            _require_constants(model, constants)
            return model(row) if of_work else _simulate(Program(model), row)
        source = read_text(path := os.fspath(model))
        constants = {n: v for n, v in constants.items() if re.search(rf"\b{n}\b", source)}
        program = load_program(source, path, constants | read_constants("set", set or {}))
        require(
            program.n_random == (row.shape[-1] if of_work else None),
            "the state is of another model",
        )
        if of_work:
            return program.function(np.atleast_2d(row) if program.vectorized else row)
        result = _simulate(program, row)
    if text is None and set is None:
        _require_result(result, tape.results_in(row[None])[0, 0])
    return result


def _simulate(program: Program, row: np.ndarray) -> object:
    """The state may be from a run of an earlier version, which drew some numbers in other ways."""
    from .jit.reaching import refresh
    from .rng import tape
    from .rng.call import Seeds
    from .rng.generator import draw_as_released
    from .rng.steering import Steering

    steering = Steering(program.function, program.takes_rng)
    refresh(program.function, set())
    state, stored = tape.state_of(row), tape.results_in(row[None])[0, 0]
    result = steering.run(program.function, state)
    if _gives(result, stored) or not (state[tape.CAPACITY + tape.BITS] or steering.seeds.drawn):
        return result
    draw_as_released(steering.rng)
    steering.seeds = Seeds(are_known=True)
    released = steering.run(program.function, state)
    return released if _gives(released, stored) else result


def _read(state: ArrayLike | PathLike) -> tuple[np.ndarray, str | None]:
    """The state, and its run's constants if they are known."""
    try:
        if not isinstance(state, str | os.PathLike):
            return np.array(state, float), getattr(state, "constants", None)
        with open(state, "rb") as file:
            return np.array(np.load(file), float), str(np.load(file)) if file.peek() else None
    except (OSError, ValueError, TypeError, EOFError) as error:
        raise InputError(f"replay cannot read the state: {error}") from None


def _require_constants(function: Function, constants: Mapping[str, object]) -> None:
    """A function keeps its own variables, so they must be those of the run."""
    function = getattr(function, "py_func", function)
    names = getattr(function, "__globals__", {})
    with suppress(TypeError, ValueError):
        parameters = inspect.signature(function).parameters.values()
        names = names | {p.name: p.default for p in parameters if p.default is not p.empty}
    for name, value in constants.items():
        ours = names.get(name, value)
        require(
            ours == value
            if type(ours) is type(value)
            else np.array_equal(ours, np.array(value, object)),
            f"the run had --set {name}={value!r}, and this function has another {name}; give "
            "replay the model's file",
        )


def _gives(result: object, stored: float) -> bool:
    """A simulation's state holds its W, which shows whether this is the run's model."""
    outputs = result.values() if isinstance(result, Mapping) else [result]
    numbers = np.array([x for x in outputs if isinstance(x, Real | np.bool_)], float)
    comparable = len(numbers) and np.isfinite([stored, *numbers]).all()
    return not comparable or bool(np.isclose(numbers, stored, rtol=1e-6).any())


def _require_result(result: object, stored: float) -> None:
    require(
        _gives(result, stored),
        f"the model no longer gives this state's W = {stored:g}; if the run had --set N=5, add "
        'set={"N": 5}, and to replay a changed model, add set={}',
    )


class KeptStates(np.ndarray):
    """Kept states that know the constants which their run replaced, so that `replay` can use them.

    Rows and copies inherit the constants. What is computed from them is a plain array.
    """

    constants: str | None = None  # as the run file holds --set

    def __array_finalize__(self, parent: object) -> None:
        self.constants = getattr(parent, "constants", None)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()]

    def __reduce_ex__(self, protocol: Any) -> Any:
        return marked, (np.asarray(self), self.constants)


def marked(states: np.ndarray, constants: str | None) -> KeptStates:
    result = states.view(KeptStates)
    result.constants = constants
    return result
