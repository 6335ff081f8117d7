"""The evaluator of a function `simulate`, with or without `rng`."""

import json
import math
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from numbers import Real
from typing import Any

import numpy as np

from zipper_mpi.errors import require
from zipper_mpi.numerics.compiling import Native
from zipper_mpi.settings.stored import NUMPY_SAMPLERS, Stored

from ..evaluator import number
from ..failures import Unusable
from ..jit.ndtri import CURRENT
from ..jit.pointers import address_of, doubles_at, integers_at, store_numbers
from ..jit.translation import c_function
from ..moves.state import HEAD, SIZE, states_at
from ..program import Program
from ..rng import tape
from ..rng.generator import draw_as_released
from ..rng.jitted import steer_from, translating_draws
from ..rng.overloads import rng_at
from ..rng.steering import Steering
from ..rng.tape import READ, RESULTS, STREAMS, record, rewind
from ..source import describe_all
from . import unsteered
from .function import FunctionEvaluator

PUSHED = 200  # entries of each stream in an extreme trial
PUSHES = ((1, -2), (1, -1), (1, 1), (1, 2), (2, 0))  # the factor and the shift of their scores
_REMEDY = "draw from np.random or random, or from a generator of theirs"


def _is_number(value: object) -> bool:
    return isinstance(value, (float, int, Real)) or getattr(value, "shape", None) == ()


class SimulationEvaluator(FunctionEvaluator):
    def __init__(self, program: Program, follow: str | None = None) -> None:
        self._steering = Steering(program.function, program.takes_rng)
        self.NAME = f"--model: simulate({'rng' * program.takes_rng})"
        super().__init__(program)
        self.NOT_REPEATABLE = (
            f"{self.NAME} gave two results for the same draws; it must take no randomness from "
            "the clock, a generator in C, threads, or what an earlier call left behind"
        )
        self.guesses_unit = program.work_unit is None and not program.continuous
        self.keys: list[str] = []  # of the numbers in a returned dict, W first
        self._follow, self._rng = follow, self._steering.rng
        self.cursor = self._rng.address
        self._result: object = None  # of the last call that returned
        self._reads: list[np.ndarray] = []  # by stream: of the trials, then the least and the most
        self._kinds: set[type] = set()  # of W in the trials

    def call(self, state: np.ndarray, function: Callable[[Any], Any] | None = None) -> Any:
        once = super().call
        return self._steering.knowing_seeds(lambda state: once(state, function), state)

    def apply(self, function: Callable[[Any], Any], state: np.ndarray) -> Any:
        if self.address and self.overdrew(state):
            self.compiled(state)  # Python would take seconds to reach the limit as well
            if self.overdrew(state):
                raise Unusable(tape.TOO_MANY)
        self._result = result = self._steering.run_on_state(function, state)
        if isinstance(result, (float, int)) or not isinstance(result, Mapping):
            state[RESULTS] = value = number(result)
            return value
        self.keys = self.keys or self._followed(result)
        for place, key in zip(range(RESULTS, int(state[HEAD])), self.keys, strict=False):
            output = result.get(key)
            state[place] = output if _is_number(output) else math.nan
        return result[self.keys[0]]

    def _followed(self, result: Mapping[Any, object]) -> list[str]:
        keys = [key for key in result if isinstance(key, str)]
        name = self._follow or ("work" if "work" in keys else next(iter(keys), ""))
        if name not in keys:
            raise Unusable(
                f"returns no {name!r} to --follow; it has {', '.join(keys) or 'nothing'}"
            )
        return [name]

    def translated(self) -> Native:
        address, takes_rng = self.cursor, self.program.takes_rng

        def wrap(simulate: Native) -> Native:
            def entry(pointer: Native) -> float:
                state, current = address_of(pointer), integers_at(CURRENT)
                cursor = np.int64(address)  # for a bare constant, numba would compile `rewind` anew
                rewind(cursor, state)
                current[0] = state
                steer_from(cursor)
                try:
                    result = simulate(rng_at(cursor)) if takes_rng else simulate()
                    store_numbers(state + 8 * RESULTS, result)
                except Exception:
                    current[0] = 0
                steer_from(0)
                trusted, current[0] = record(cursor) and current[0] != 0, 0
                return doubles_at(state)[RESULTS] if trusted else math.nan

            return entry

        with translating_draws():
            return c_function(self.program.function, wrap, self.keys)

    def _own(self, capacity: Any) -> np.ndarray:
        return tape.own(np.zeros(STREAMS) + capacity, max(len(self.keys), 1))

    def typical_state(self, index: int) -> np.ndarray:
        return tape.typical_state(index, max(len(self.keys), 1))

    def extreme_states(self) -> Iterator[np.ndarray]:
        for index, (factor, shift) in enumerate(PUSHES):
            z = factor * tape.spare_scores(np.array([-1.0]), index, 0, 1 + STREAMS * PUSHED) + shift
            yield states_at(z, self._own(PUSHED))[0]

    def first_trial(self, state: np.ndarray, may_fail: bool) -> float:
        """It also learns what the simulation reads and returns."""
        value = self.trial(state, may_fail)
        if math.isfinite(value):
            self._reads += [state[READ:RESULTS].copy()] * int(state[SIZE] == 1)
            result = self._result if isinstance(self._result, Mapping) else {}
            numbers = [key for key in result if isinstance(key, str) and _is_number(result[key])]
            self.keys += [key for key in numbers if key not in self.keys]
            self._kinds.add(type(result[self.keys[0]] if result else self._result))
        return value

    def why_not_repeatable(self, state: np.ndarray) -> str:
        found = unsteered.causes(lambda: self.trial_or_nan(state), self.file)
        return self._cannot_steer(found) if found else self.NOT_REPEATABLE

    def _cannot_steer(self, causes: str) -> str:
        return f"{self.NAME} takes randomness that the sampler cannot steer: {causes}; {_REMEDY}"

    def _require_no_clock(self) -> None:
        """Whole seconds are the same in all the trials, so a model that reads them has to wait."""
        state, steering = self.typical_state(0), self._steering
        suspects = unsteered.suspects(lambda: self.trial_or_nan(state), self.file)
        if unsteered.CLOCK in suspects.values():
            before = steering.seedings, state[READ : int(state[HEAD])].tobytes()
            time.sleep(1)
            self.trial_or_nan(state)
            same = before == (steering.seedings, state[READ : int(state[HEAD])].tobytes())
            require(same, self._cannot_steer(unsteered.listed(suspects)))

    def _why_plain(self) -> str:
        if NUMPY_SAMPLERS in self.learned:
            return "this run keeps the samplers of the version that began it"
        return super()._why_plain()

    def _choose_samplers(self) -> None:
        if NUMPY_SAMPLERS in self.learned:
            draw_as_released(self._rng)

    def examine(self) -> None:
        self._choose_samplers()
        super().examine()
        self._require_no_clock()
        require(
            self.keys or not self._follow, f"--follow needs a dict, and {self.NAME} returns none"
        )
        reads, seeds = np.array(self._reads), self._steering.seeds
        constant = f"{describe_all(seeds.constant)} seeds a generator with a constant"
        require(
            reads.any() or not seeds.constant,
            f"{self.NAME} gives the same result in every call, as {constant}; give it None as "
            "the seed, for example with --set seed=None",
        )
        require(reads.any(), f"{self.NAME} draws nothing that the sampler can steer; {_REMEDY}")
        self._reads = [reads.min(axis=0), reads.max(axis=0)]
        self._lay_out()
        remarks = [f"{constant}, so its draws are the same in every call"] * bool(seeds.constant)
        if seeds.drawn:
            drawn = f"{describe_all(seeds.drawn)} seeds a generator anew in each call"
            remarks += [f"{drawn}, so it is steered as if it had no seed"]
        elif self._rng.gave_a_seed and not seeds.constant:
            remarks += [
                "the model draws a huge integer; if that seeds a generator in C or in another "
                "process, no move can be small and the tail stays out of reach"
            ]
        self.remark = "; ".join(remarks)

    def _counts(self, values: np.ndarray) -> bool:
        """Unlike Python's int, which max(0, x) may give, these types cannot be a float's bound."""
        only_counts = all(issubclass(kind, bool | np.bool_ | np.integer) for kind in self._kinds)
        return super()._counts(values) or (only_counts and np.abs(values).max() < 2**40)

    def physics(self) -> Stored:
        """Its fingerprint ends with the reads. It has no `n_random`, as its states may grow."""
        outputs = {"follow": self.keys[0], "outputs": json.dumps(self.keys)} if self.keys else {}
        physics = {**outputs, **super().physics()}
        physics["fingerprint"] = np.concatenate([self.fingerprint, *self._reads])
        del physics["n_random"]
        return physics

    def adopt(self, physics: Stored) -> None:
        self._choose_samplers()
        values, *self._reads = np.split(physics["fingerprint"], [-2 * STREAMS, -STREAMS])
        self.keys = json.loads(physics.get("outputs", "[]"))
        self._lay_out()
        super().adopt({**physics, "fingerprint": values})

    def _lay_out(self) -> None:
        self.own = self._own(tape.room_for(np.array(self._reads)))
        self.size = 1 + int(self.own[:STREAMS].sum())

    def kept(self, states: np.ndarray) -> np.ndarray:
        return tape.kept(states)

    def state_of(self, row: np.ndarray) -> np.ndarray:
        return tape.state_of(row)

    def widened(self, states: np.ndarray, others: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return tape.widened(states, others)

    def narrowed(self, state: np.ndarray, least: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return tape.narrowed(state, least)

    def crowding(self, state: np.ndarray) -> float:
        return tape.crowding(state)

    def wild_limit(self, state: np.ndarray) -> int:
        return tape.wild_limit(state)

    @contextmanager
    def limited_draws(self, most: int) -> Iterator[None]:
        cursor = self._rng.cursor
        before, cursor[tape.LIMIT] = cursor[tape.LIMIT], min(most, tape.MOST_DRAWS)
        try:
            yield
        finally:
            cursor[tape.LIMIT] = before

    def gives_scores(self, state: np.ndarray) -> np.ndarray:
        return tape.gives_scores(state)

    def overdrew(self, state: np.ndarray) -> bool:
        return bool(state[READ:RESULTS].max() > self._rng.cursor[tape.LIMIT])

    def observe(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        results = tape.results_in(rows)
        return {key: results[:, i].copy() for i, key in enumerate(self.keys) if i}
