"""The paper's method for any model: a Metropolis chain on its uniform numbers xi."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import cast

import numpy as np

from zipper_mpi.engine.kernel import Executor, Holder, Kernel
from zipper_mpi.engine.parameters import POPULATION
from zipper_mpi.engine.types import Population, Run, Stop
from zipper_mpi.numerics.bias import Bias
from zipper_mpi.numerics.streams import generator_from

from .audit.auditor import of_a_rung
from .branches.questions import find_branches
from .branches.strata import Strata
from .branches.tracer import Tracer
from .evaluator import Evaluator
from .evaluators.function import FunctionEvaluator
from .moves import adaptation, metropolis
from .moves import tuning as t
from .moves.parameters import MOVES, room_for
from .moves.proposals import squared_distance
from .moves.state import normals, states_at, with_normals
from .runner import Runner, Tunings, align
from .scout import HIGHEST
from .scouts import Scouts

RESOLVED = -37.0, 7.8  # of z: xi = 6e-300, and 1 - xi = 3e-15, with 30 doubles left below 1


class VectorKernel(Kernel):
    """The kernel of a user's model. It takes any bias.

    Moves that were fitted to a chain's own states would not keep its distribution. So a tuning has
    a row for each half of the population, which is learned from the other half.
    """

    bounds = (-math.inf, math.inf)
    has_extremes, in_stages = False, True

    def __init__(self, evaluator: Evaluator, depth: float | None = None) -> None:
        self._model, self._runner, size = evaluator, Runner(evaluator, depth), evaluator.size
        self.lattice, self.unit = evaluator.unit is not None, self._runner.unit
        self.max_thinning, self.remark = MOVES.max_thinning, evaluator.remark
        self.ladders = room_for(size).ladders
        self._strata: Strata | None = None  # it remembers earlier stages
        self.routes = Scouts(self._runner)

    def with_windows(self) -> "VectorKernel":
        return self

    def kept(self, states: np.ndarray) -> np.ndarray:
        return self._model.kept(states)

    def observe(self, kept: np.ndarray) -> dict[str, np.ndarray]:
        return self._model.observe(kept)

    def init(self, side: int, stream: np.ndarray) -> np.ndarray:
        """It has no value yet, so it takes the first move that has one."""
        z = generator_from(stream).normal(size=(1, self._model.size))
        return states_at(z, self._model.own)[0]

    def tune(
        self, bias: Bias, state: np.ndarray, stream: np.ndarray, previous: np.ndarray | None = None
    ) -> np.ndarray:
        tuning = np.array([adaptation.unbiased_tuning(len(normals(state)))] * 2)
        if previous is not None:
            tuning = t.stacked([*tuning, previous[0]])[:2] if bias.is_flat else previous.copy()
        for half in map(t.parts, tuning):
            half.bias[:] = bias
            if not bias.is_flat:
                adaptation.share_time(half, self._runner.call_cost)
        return tuning

    def revive(self, proposals: np.ndarray) -> np.ndarray:
        gaussians = [t.Gaussian(c, w, 1 / len(proposals)) for c, w in proposals]
        blank = adaptation.unbiased_tuning(proposals.shape[2])
        return np.array([t.with_gaussians(blank, gaussians)] * 2)

    def step(self, *block: np.ndarray) -> np.ndarray:
        states, streams, tunings, moves, values = block
        return self._runner.advance(states, streams, cast(Tunings, tunings), moves, values)

    def compile(self) -> None:
        state, tuning = states_at(np.zeros((2, 1)), np.zeros(0)), adaptation.unbiased_tuning(1)
        adaptation.refitted(tuning, np.zeros(adaptation.moments_size(tuning)), normals(state))
        squared_distance(np.zeros(1), np.zeros(1), np.ones(1))
        with_normals(state[0], np.zeros(1))
        metropolis.call.compile("float64(int64, float64[::1])")

    def tunings_for(self, tunings: np.ndarray, rows: np.ndarray, places: np.ndarray) -> Tunings:
        return Tunings(tunings.reshape(-1, tunings.shape[-1]), 2 * rows + (places >= 0.5))

    def adapt(self, population: Population) -> None:
        low, high = np.quantile(population.values[:, -POPULATION.records :], [0.1, 0.9])
        halves, spread = list(population.tuning), max((high - low) / 2.5, self.lattice / 2)
        for named in map(t.parts, halves):
            named.metadata[t.SPREAD] = spread or named.metadata[t.SPREAD]
        if Bias(*population.bias).is_flat:
            return
        if population.moments.shape != (shape := (2, max(map(adaptation.moments_size, halves)))):
            population.moments = np.zeros(shape)
        for half, others in enumerate(np.split(normals(population.states), 2)[::-1]):
            moments = population.moments[half, : adaptation.moments_size(halves[half])]
            halves[half] = adaptation.refitted(halves[half], moments, others)
            adaptation.add_tally(t.parts(halves[half]), population.tally)
            adaptation.share_time(t.parts(halves[half]), self._runner.call_cost)
        population.tuning = t.stacked(halves)

    def align(self, holders: Sequence[Holder]) -> None:
        align(self._model, holders)

    @cached_property
    def tracer(self) -> Tracer | None:
        """None for a program, of which there is no source."""
        return Tracer(self._model) if isinstance(self._model, FunctionEvaluator) else None

    def find_branches(self, run: Run, executor: Executor) -> Iterator[None]:
        if self.tracer:
            self._strata = self._strata or Strata(run, executor, self, self.tracer)
            yield from find_branches(run, self._strata)

    def fault(self, states: np.ndarray) -> Stop:
        self._model.verify(of_a_rung(states))
        self._model.watch_mixing(states)
        z = normals(states)
        highest = np.where(self._model.gives_normals(states[0]), -RESOLVED[0], RESOLVED[1])
        extreme = np.argwhere((z < RESOLVED[0]) | (z > highest))[: MOVES.resolution_checks]
        with self._model.limited_draws(self._model.wild_limit(states[0])):
            lost = any(self._is_unresolved(states[row], i, highest[i]) for row, i in extreme)
        return Stop.RESOLUTION if lost else Stop.NOT_YET

    def _is_unresolved(self, state: np.ndarray, i: int, highest: float) -> bool:
        """Whether W follows normal number i up to the limit of the doubles, and no further.

        Other numbers may hold W back, as in a weakest link, so they are also moved out of the way.
        """
        z = normals(state)
        limit = highest if z[i] > 0 else RESOLVED[0]
        beyond = z[i] * np.array(MOVES.resolution_factors)
        before = limit / np.array([MOVES.resolution_factors[0], 1])

        def rise(others: np.ndarray, pair: np.ndarray) -> float:
            places = np.arange(len(z)) == i
            one, other = (with_normals(state, np.where(places, z_i, others)) for z_i in pair)
            return abs(self._runner.value(one) - self._runner.value(other))

        if rise(z, beyond) != 0:
            return False
        far, settings = 2 * abs(z[i]), [z]
        for moved in (2 * z, z + abs(limit), z - abs(limit)):
            # Numbers that are equal as doubles are parted by their order, which must stay.
            settings.append(np.where(moved > HIGHEST, moved + far, moved))
        follows = any(rise(others, beyond) > 0 for others in settings[1:])
        return not follows and any(rise(others, before) > 0 for others in settings)
