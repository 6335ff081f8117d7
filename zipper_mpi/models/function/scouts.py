"""The hidden routes of a user's model: send scouts, weigh what they find, and offer jumps to it.

A route is described by a Gaussian. Scaling its departure from the unbiased distribution moves it
along the tail, and its amplitude says how far.
"""

import math
from dataclasses import replace

import numpy as np

from zipper_mpi.engine.kernel import Holder
from zipper_mpi.engine.types import Population, Route, Rung

from .moves import adaptation
from .moves import tuning as t
from .moves.parameters import SCOUTS, reach_for, room_for
from .moves.proposals import squared_distance
from .moves.state import VALUE, normals
from .runner import Runner, align
from .scout import DRAWING, Scout, calls_for


def _gaussian_at(route: Route, amplitude: float) -> t.Gaussian:
    (own,) = t.gaussians_of(route.tuning[0])
    factor, widths = amplitude / own.amplitude(), np.maximum(own.widths, SCOUTS.least_width)
    widths = 1 + (widths - 1) * np.where(widths > 1, factor, min(factor, 1))
    return t.Gaussian(factor * own.centres, widths)


def _are_apart(one: t.Gaussian, other: t.Gaussian) -> bool:
    """Whether they lie further apart than local moves reach, and point in other directions."""
    widths = np.maximum(np.maximum(one.widths, other.widths), 1)
    shorter = min((one.centres**2).sum(), (other.centres**2).sum())
    distance = squared_distance(one.centres, other.centres, widths)
    return distance > max(SCOUTS.least_amplitude**2, shorter / 2)


class Scouts:
    """The `Routes` of a user's model."""

    scouts = len(SCOUTS.quiet) + SCOUTS.wild

    def __init__(self, runner: Runner) -> None:
        self._runner, self._model = runner, runner.evaluator
        draws = SCOUTS.wild * calls_for(DRAWING, self._model.size)
        self.description = (
            "A tail can also come from a second, rarer mechanism, which small changes of typical "
            f"runs of the model never reach. To look for one, the model was called {draws:,} times "
            "for each tail with some or all of its random numbers set to extreme values; a "
            "mechanism that showed in none of those calls would be missing from the result."
        )

    def scout(
        self,
        number: int,
        sign: int,
        depth: float,
        flat: Holder,
        bulk: np.ndarray,
        stream: np.ndarray,
    ) -> tuple[Route | None, int]:
        scout = Scout(self._runner, sign, bulk, stream)
        with self._model.limited_draws(self._model.wild_limit(flat.states[0])):
            route = scout.find(number, depth, flat.states[0])
        if route:
            route.amplitude = t.gaussians_of(route.tuning[0])[0].amplitude()
        return route if route and route.amplitude > SCOUTS.least_amplitude else None, scout.calls

    def weigh(
        self, route: Route, sign: int, depth: float, bulk: np.ndarray, stream: np.ndarray
    ) -> tuple[Route, int]:
        route = replace(route, states=route.states.copy(), tuning=route.tuning.copy())
        scout = Scout(self._runner, sign, bulk, stream)
        with self._model.limited_draws(self._model.wild_limit(route.states[0])):
            if not route.relearned:
                scout.follow(route, SCOUTS.most_slopes)
            self._draw(route, scout, depth)
        return route, scout.calls

    def _draw(self, route: Route, scout: Scout, depth: float) -> None:
        """Importance sampling from a mixture of its Gaussians, at amplitudes that lie 1 apart."""
        amplitudes = np.arange(SCOUTS.least_amplitude, reach_for(depth) + 3)
        gaussians, rows = [_gaussian_at(route, amplitude) for amplitude in amplitudes], []
        log_widths = np.array([np.log(gaussian.widths).sum() for gaussian in gaussians])
        for amplitude, (centres, widths, _) in zip(amplitudes, gaussians, strict=True):
            for _ in range(SCOUTS.draws):
                z = centres + widths * scout.generator.normal(size=len(centres))
                distances = np.array([squared_distance(z, g.centres, g.widths) for g in gaussians])
                log_ratios = ((z * z).sum() - distances) / 2 - log_widths  # to the unbiased density
                weight = -np.logaddexp.reduce(log_ratios) - math.log(SCOUTS.draws)
                value = scout.at(z, route.states[0])[VALUE]
                # A draw that the unbiased distribution explains as well is not on the route.
                if not (math.isfinite(value) and log_ratios.max() > SCOUTS.least_amplitude**2 / 2):
                    value, weight = route.level, -math.inf
                rows.append((amplitude, value, weight))
        route.amplitudes, route.values, route.log_weights = np.array(rows).T

    def same(self, one: Route, other: Route) -> bool:
        amplitude, one, other = min(one.amplitude, other.amplitude), replace(one), replace(other)
        align(self._model, [one, other])
        return not _are_apart(_gaussian_at(one, amplitude), _gaussian_at(other, amplitude))

    def offer(self, population: Population, routes: list[tuple[Route, float]]) -> None:
        """A Gaussian that no chain has used goes, and one place is always left for a fresh one.

        Only now do the population's states get places for the draws that a route adds.
        """
        routes = [(replace(route), amplitude) for route, amplitude in routes]
        align(self._model, [population, *(route for route, _ in routes)])
        most = room_for(len(normals(population.states[0]))).routes
        offered, halves = [_gaussian_at(route, amplitude) for route, amplitude in routes], []
        for half in population.tuning:
            used = sorted((g for g in t.gaussians_of(half) if g.share), key=lambda g: -g.share)
            chosen: list[t.Gaussian] = []
            for gaussian in used[: most - 1] + offered + used[most - 1 :]:
                if len(chosen) < most and all(_are_apart(gaussian, other) for other in chosen):
                    chosen.append(gaussian)
            halves.append(t.with_gaussians(half, chosen))
            adaptation.share_time(t.parts(halves[-1]), self._runner.call_cost)
        population.tuning = t.stacked(halves)

    def _gaussians_on(self, rung: Rung, route: Route, amplitude: float) -> list[t.Gaussian]:
        """Those of the rung's two halves that lie on the route."""
        route, wide = replace(route), replace(rung, states=rung.states[:1])
        align(self._model, [route, wide])
        ours = _gaussian_at(route, amplitude)
        return [
            gaussian
            for half, widened in zip(rung.tuning, wide.tuning, strict=True)
            for gaussian, same in zip(t.gaussians_of(half), t.gaussians_of(widened), strict=True)
            if not _are_apart(same, ours)
        ]

    def share(self, rung: Rung, route: Route, amplitude: float) -> float:
        return sum(gaussian.share for gaussian in self._gaussians_on(rung, route, amplitude)) / 2

    def relearned(self, rung: Rung, route: Route, amplitude: float) -> Route:
        gaussian = max(self._gaussians_on(rung, route, amplitude), key=lambda g: g.share)
        tuning = t.with_gaussians(rung.tuning[0], [gaussian])[None]
        return Route(rung.states[:1].copy(), tuning, route.level, relearned=True)
