"""The evaluator of a function `simulate`, with or without `rng`."""

import json
import math
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import cycle, islice
from numbers import Real

import numpy as np

from zipper_mpi.errors import require
from zipper_mpi.numerics.compiling import Native
from zipper_mpi.settings.stored import NUMPY_SAMPLERS, Stored, first_difference

from ..evaluator import number
from ..failures import Unusable
from ..jit.ndtri import CURRENT
from ..jit.pointers import address_of, doubles_at, integers_at, store_numbers
from ..jit.translation import c_function
from ..lifetime import surroundings
from ..moves.state import HEAD, SIZE, VALUE, normals, states_at, with_normals
from ..program import Function, Program
from ..rng import tape
from ..rng.call import Seeds
from ..rng.generator import draw_as_released
from ..rng.jitted import steer_from, translating_draws
from ..rng.overloads import rng_at
from ..rng.steering import Steering
from ..rng.tape import READ, RESULTS, STREAMS, record, rewind
from ..source import describe_all
from ..watch import HASTY, Mode
from . import unsteered
from .function import FunctionEvaluator

PUSHED = 200  # numbers of each stream in an extreme trial
PUSHES = ((1, -2), (1, -1), (1, 1), (1, 2), (2, 0))  # a factor and a shift of their normals
FIXED_SEEDS = "fixed_seeds"  # a fact that a run can learn: it began before seeds were steered
# To see whether early draws shift the meaning of later ones, single ones are set to a normal number
# that crosses most thresholds. The median is taken of some changes, among a bounded count of tries.
FLIP, LEAST_CHANGES, MOST_CHANGES, MOST_TRIES = 2.5, 5, 15, 200
LEAST_READ = 30  # fewer draws can be changed all at once, so their order does no harm
FAR = 3  # times the range of the typical trials; nearer to the bulk, any change of W looks large
SHIFTED = (
    "is slow to sample: a change of one early random number changes how many are drawn, and so "
    "the meaning of all later ones. If it loops over nodes, edges or particles, first draw one "
    'number for each of them, as docs/own-model.md shows under "The order of draws"'
)
_REMEDY = "draw from np.random or random, or from a generator of theirs"


def _is_number(value: object) -> bool:
    return isinstance(value, (float, int, Real)) or getattr(value, "shape", None) == ()


class SimulationEvaluator(FunctionEvaluator):
    kept, state_of = staticmethod(tape.kept), staticmethod(tape.state_of)
    widened, narrowed = staticmethod(tape.widened), staticmethod(tape.narrowed)
    crowding, wild_limit = staticmethod(tape.crowding), staticmethod(tape.wild_limit)
    gives_normals = staticmethod(tape.gives_normals)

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
        self._has_warned = False  # of the order of its draws

    def call(self, state: np.ndarray, function: Function | None = None) -> object:
        once = super().call
        return self._steering.knowing_seeds(lambda state: once(state, function), state)

    def apply(self, function: Function, state: np.ndarray) -> object:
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

    def _followed(self, result: Mapping[object, object]) -> list[str]:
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

    def _own(self, capacity: np.ndarray | int) -> np.ndarray:
        return tape.own(np.zeros(STREAMS) + capacity, max(len(self.keys), 1))

    def typical_state(self, index: int) -> np.ndarray:
        return tape.typical_state(index, max(len(self.keys), 1))

    def extreme_states(self) -> Iterator[np.ndarray]:
        for index, (factor, shift) in enumerate(PUSHES):
            z = (
                factor * tape.spare_normals(np.array([-1.0]), index, 0, 1 + STREAMS * PUSHED)
                + shift
            )
            yield states_at(z, self._own(PUSHED))[0]

    def note_trial(self, state: np.ndarray) -> None:
        """What the simulation reads and returns."""
        self._reads += [state[READ:RESULTS].copy()] * int(state[SIZE] == 1)
        result = self._result if isinstance(self._result, Mapping) else {}
        numbers = [key for key in result if isinstance(key, str) and _is_number(result[key])]
        self.keys += [key for key in numbers if key not in self.keys]
        self._kinds.add(type(result[self.keys[0]] if result else self._result))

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
        if FIXED_SEEDS in self.learned:
            self._steering.seeds = Seeds(are_known=True)

    def examine(self) -> None:
        self._choose_samplers()
        self._reads = []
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
        elif FIXED_SEEDS in self.learned:
            remarks += ["this run leaves seeded generators as they are; a new one would steer them"]
        elif self._rng.gave_a_seed and not seeds.constant:
            remarks += [
                "the model draws a huge integer; if that seeds a generator in C or in another "
                "process, no move can be small and the tail stays out of reach"
            ]
        self.remark = "; ".join(remarks)

    def conform_to(self, earlier: Stored) -> None:
        """Up to format 3, no generator was steered once it had been seeded."""
        ours = {"fingerprint": self.physics()["fingerprint"]}
        theirs = {"fingerprint": earlier.get("fingerprint", ours["fingerprint"])}
        if self._steering.seeds.drawn and first_difference(ours, theirs):
            self.learned |= {FIXED_SEEDS}
            self.examine()

    def has_special_draws(self) -> bool:
        return bool(self._reads[1][[tape.COUNT, tape.OTHER]].any())

    def is_whole(self, state: np.ndarray) -> bool:
        """numpy's own samplers read the last digit of a uniform number, which is not kept."""
        return not (NUMPY_SAMPLERS in self.learned and state[tape.CAPACITY + tape.BITS])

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

    @contextmanager
    def limited_draws(self, most: int) -> Iterator[None]:
        cursor = self._rng.cursor
        before, cursor[tape.LIMIT] = cursor[tape.LIMIT], min(most, tape.MOST_DRAWS)
        try:
            yield
        finally:
            cursor[tape.LIMIT] = before

    def overdrew(self, state: np.ndarray) -> bool:
        return bool(state[READ:RESULTS].max() > self._rng.cursor[tape.LIMIT])

    def observe(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        results = tape.results_in(rows)
        return {key: results[:, i].copy() for i, key in enumerate(self.keys) if i}

    def watch_mixing(self, states: np.ndarray) -> None:
        """Warn once if early draws shift the meaning of later ones.

        Where each draw keeps its meaning, an early change that favours the tail keeps a state
        there. Where it does not, a change either way takes W over half of the way back to the bulk.
        """
        typical, reads = self.fingerprint[: self.typical], states[:, READ:RESULTS]
        bulk, width = np.nanmedian(typical), np.nanmax(typical) - np.nanmin(typical)
        distance = abs(np.median(states[:, VALUE]) * (self.unit or 1) - bulk)
        if self._has_warned or distance <= FAR * width:
            return
        varying = (np.median(reads, axis=0) >= LEAST_READ) & (np.ptp(reads, axis=0) > 0)
        with self.limited_draws(self.wild_limit(states[0])), Mode(HASTY):
            self._has_warned = any(
                all(self._loss(states, stream, z, bulk) > 0.5 for z in (-FLIP, FLIP))
                for stream in np.flatnonzero(varying).tolist()
            )
        if self._has_warned:
            surroundings[-1].warn(f"{self.NAME} {SHIFTED}")

    def _loss(self, states: np.ndarray, stream: int, z: float, bulk: float) -> float:
        """The share of its way to the bulk that W goes, if an early draw of z changes the reads."""
        losses, generator = list[float](), np.random.default_rng(0)
        for state in islice(cycle(states), MOST_TRIES):
            changed, work = normals(state).copy(), state[VALUE] * (self.unit or 1)
            changed[generator.choice(tape.early_places(state, stream))] = z
            other = with_normals(state, changed)
            new = self.compiled(other) if self.address else self.trial_or_nan(other)
            if math.isfinite(new) and work != bulk and (other != state)[READ:RESULTS].any():
                losses.append((work - new) / (work - bulk))
            if len(losses) == MOST_CHANGES:
                break
        return float(np.median(losses)) if len(losses) >= LEAST_CHANGES else 0.0
