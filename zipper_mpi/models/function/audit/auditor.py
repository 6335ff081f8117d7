"""Check what the sampler runs against the model as it was written, in two ways.

The original is sampled directly, and the verdict compares that with the unbiased rung. And plain
Python repeats some calls of a compiled model. These are few, as one can cost a hundred compiled
ones. No clock and no rank count has a say in them, as a difference makes the run begin again.
"""

import os
import pickle
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from types import ModuleType

import numpy as np

from zipper_mpi.engine.types import Run

from ..evaluators.command import Child, Ended
from ..evaluators.function import FunctionEvaluator
from ..failures import CannotStart, Unusable
from ..jit.reaching import is_jitted, is_ours
from ..lifetime import until_the_job_ends
from ..moves.state import HEAD, OWN, VALUE, normals, states_at
from ..program import MODULE
from ..source import is_users_file
from ..watch import watch
from .original import BLOCK, Interface, ModelFile, Original

SHARE = 0.04  # of the stages' cost; the repeats in plain Python take the rest of 5 %
SLOWDOWN = 50  # of a plain call against a compiled one, typically
# With fewer direct calls only gross faults would show. With more, the unbiased rung's own noise
# would rule the comparison, and the other ranks would wait for nothing.
LEAST, MOST = 500, 2000
LOADING = 60.0  # seconds for the imports, beyond the limit of a call
_START = (
    "import sys; sys.path[0] = sys.argv[1]; "
    "from zipper_mpi.models.function.audit.original import serve; serve(sys.argv[2])"
)
SPREAD = 4  # states of a rung or of a rare branch; a fault that rules it shows in most of them
FEW_NUMBERS = 5000  # up to here, plain calls are cheap enough to look around a state
SCOUTS_RATIO = 4  # a scout repeats its calls 4, 16, 64 and so on


def calls_wanted(run: Run, compiled: bool) -> int:
    share = SHARE * run.calls
    return int(min(max(share / SLOWDOWN, min(share, LEAST)) if compiled else share, MOST)) or 1


def _uses_numba() -> bool:
    modules = [vars(module) for module in list(sys.modules.values()) if type(module) is ModuleType]
    users = [names for names in modules if is_users_file(names.get("__file__"))]
    users = [names for names in users if not is_ours(names.get("__name__"))]  # as is the analysis
    return any(is_jitted(value) for names in users for value in names.values())


class Auditor:
    """A model's file gets a fresh process. A function that a script has set up cannot be moved."""

    def __init__(
        self, model: FunctionEvaluator, constants: Mapping[str, object], seconds: float
    ) -> None:
        self._model, self._constants, self._seconds = model, constants, seconds
        program, keys = model.program, getattr(model, "keys", [])
        file = program.path or program.file
        self._interface = Interface(
            program.n_random, program.takes_rng, program.vectorized, [*keys, None][0], file
        )
        self._child: Child | None = None
        self._stack = until_the_job_ends.enter_context(ExitStack())

    def start(self) -> None:
        """The process loads the model while the chains are compiled, and then waits."""
        if not self._model.program.stands_alone:
            return
        try:
            folder = self._stack.enter_context(tempfile.TemporaryDirectory(prefix="zipper_mpi-"))
            source = self._model.program.source
            model = ModelFile(
                self._interface, source, self._constants, MODULE, sys.path, _uses_numba()
            )
            Path(folder, "model").write_bytes(pickle.dumps(model))
            # A fixed hash gives a set of strings one order, so the same calls in every job.
            words = ["env", f"PYTHONHASHSEED={os.environ.get('PYTHONHASHSEED', 0)}", sys.executable]
            words += ["-c", _START, str(Path(__file__).parents[4]), folder]
            self._child = Child(words, self._seconds + LOADING)
        except (OSError, CannotStart):
            return  # this process serves instead
        self._stack.callback(self._child.close, 0)

    def close(self) -> None:
        self._stack.close()

    def sample(self, run: Run) -> Iterator[None]:
        """After each yield the run can be saved and resumed.

        The run waits meanwhile, as a model may use a scratch file that two calls cannot share.
        """
        if (audit := run.audit).finished:
            return
        has_ended = all(side.stop for side in run.sides)
        audit.fresh, audit.compiled = self._child is not None, bool(self._model.address)
        here = None if self._child else Original(self._model.program.function, self._interface)
        while len(audit.work) < calls_wanted(run, audit.compiled):
            number = len(audit.work) // BLOCK
            try:
                calls = self._here(here, run, number) if here else self._there(run, number)
            except (Ended, Unusable) as error:
                audit.work, audit.failure, has_ended = np.zeros(0), str(error), True
                break
            audit.work = np.append(audit.work, [work for work, _ in calls])
            audit.failure = audit.failure or next((cause for _, cause in calls if cause), "")
            yield
        if has_ended:
            audit.finished = True
            self.close()

    def _there(self, run: Run, number: int) -> list[tuple[float, str]]:
        assert self._child
        request = f"{run.entropy} {number}\n".encode()
        answers = (self._child.answer(request).decode().partition(" ") for _ in range(BLOCK))
        return [(float(work), cause.strip()) for work, _, cause in answers]

    def _here(self, original: Original, run: Run, number: int) -> list[tuple[float, str]]:
        block = original.block(run.entropy, number)
        return list(iter(lambda: watch.run(lambda state: next(block, None), None), None))

    def repeat(self, run: Run) -> None:
        """Plain Python repeats the latest state of each rung."""
        self._model.verify(rung.states[0] for rung in run.placed or run.ladder)


def spread_over(states: np.ndarray) -> np.ndarray:
    return states[:: -(-len(states) // SPREAD)]


def is_due(calls: int) -> bool:
    """Whether a scout repeats the call with this number."""
    return calls == SCOUTS_RATIO or (
        calls > SCOUTS_RATIO and calls % SCOUTS_RATIO == 0 and is_due(calls // SCOUTS_RATIO)
    )


def of_a_rung(states: np.ndarray) -> Iterator[np.ndarray]:
    """Some of its states, those with the least and the greatest W, and states near these two."""
    yield from spread_over(states)
    for state in states[np.unique([states[:, VALUE].argmin(), states[:, VALUE].argmax()])]:
        yield state
        if len(z := normals(state)) <= FEW_NUMBERS:
            # Some numbers take their neighbour's value, which repeats whatever is rare in them.
            copies = [np.where(np.arange(len(z)) % 2 == odd, np.roll(z, 1), z) for odd in (0, 1)]
            pushed = np.array([z * 1.3, z - 0.3, z + 0.3, *copies]) + np.linspace(0, 1e-6, len(z))
            yield from states_at(np.clip(pushed, -37, 37), state[OWN : int(state[HEAD])])
