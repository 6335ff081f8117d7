"""How often does the verdict reject a correct run that is short, or whose ladder is crowded?

The ladders are replica exchange on laws that can be drawn from exactly, so every alarm is false.
It all runs in one process.
"""

import os
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

import zipper_mpi
from analysis.pipeline.rungs import analyse
from analysis.reweighting.rungs import RungSamples
from zipper_mpi.analysis import distribution
from zipper_mpi.numerics.bias import Bias, columns

SEEDS = range(1, 1 + int(os.environ.get("SEEDS", 100)))
FAR = 1e6  # a bias that is held beyond this acts as a tilt, but is not known to be one


@dataclass(frozen=True)
class Ladder:
    law: str  # normal, windows (on a normal law), gamma or Poisson
    rungs: int
    spacing: float  # of neighbours, in their standard deviations
    independent: int  # samples of each rung, were there no swaps
    tau: float = 1.0  # likewise
    swaps: bool = True
    copies: int = 1  # independent runs of this ladder, pooled

    def biases(self) -> list[Bias]:
        steps = self.spacing * (np.arange(self.rungs) - self.rungs // 2)
        if self.law == "windows":
            return [Bias(0, 3, centre) for centre in steps * 2 / 3]
        tilts = {
            "normal": steps,
            "gamma": -np.expm1(-steps / np.sqrt(20)),
            "Poisson": 2 * np.log1p((steps - steps[0]) / 4),
        }[self.law]
        return [Bias(tilt, low=-FAR) for tilt in tilts]

    def draws(self, generator: np.random.Generator, size: int) -> np.ndarray:
        bias, shape = Bias(*np.array(self.biases()).T), (size, self.rungs)
        if self.law == "gamma":
            return generator.gamma(20, 1 / (1 - bias.tilt), shape)
        if self.law == "Poisson":
            return generator.poisson(4 * np.exp(bias.tilt), shape) * 1.0
        precision = 1 + bias.curvature
        mean = (bias.tilt + bias.curvature * bias.centre) / precision
        return generator.normal(mean, precision**-0.5, shape)

    def series(self, generator: np.random.Generator) -> np.ndarray:
        """Each round, a chain is drawn afresh with a chance that gives its tau. Then pairs swap."""
        values = self.draws(generator, round(self.independent * self.tau))
        stays = generator.random(values.shape) > 2 / (self.tau + 1)
        coins, bias = np.log(generator.random(values.shape)), columns(np.array(self.biases()))
        for now in range(1, len(values)):
            x = values[now]
            x[stays[now]] = values[now - 1, stays[now]]
            if self.swaps:
                low, partner = np.arange(now % 2, self.rungs - 1, 2), x.copy()
                partner[low], partner[low + 1] = x[low + 1], x[low]
                gain = bias.change(x[:, None], partner[:, None])[:, 0]
                low = low[coins[now, low] < gain[low] + gain[low + 1]]
                x[low], x[low + 1] = partner[low], partner[low + 1]
        return values.T.copy()

    def problems(self, seed: int, wrong: float = 1.0) -> list[str]:
        """The verdict, if it is told tilts that are too large by the factor `wrong`."""
        generator = np.random.default_rng(seed)
        rungs = [
            RungSamples(bias._replace(tilt=wrong * bias.tilt), f"T{i}", values)
            for _ in range(self.copies)
            for i, (bias, values) in enumerate(
                zip(self.biases(), self.series(generator), strict=True)
            )
        ]
        return analyse(rungs, 1.0, lattice=False, rounded=False).distribution.problems


CROWDED = Ladder("normal", 90, 0.08, 100)
LADDERS = [
    CROWDED,
    replace(CROWDED, tau=5),
    replace(CROWDED, swaps=False),
    Ladder("normal", 30, 0.2, 100, 2, copies=3),
    Ladder("normal", 20, 1.0, 100),
    Ladder("normal", 150, 1.0, 100, 3),
    Ladder("normal", 150, 1.0, 100, 3, swaps=False),
    Ladder("normal", 150, 1.5, 100),
    Ladder("normal", 60, 2.0, 100),
    Ladder("normal", 60, 2.0, 200, 2),
    Ladder("windows", 60, 0.1, 100),
    Ladder("windows", 40, 1.0, 100, 2),
    Ladder("gamma", 30, 0.3, 500),
    Ladder("Poisson", 60, 0.5, 150, 2),
]
SHORT_RUNS: dict[str, dict[str, Any]] = {
    "a sum of ten, --depth 3": {"model": lambda xi: xi.sum(), "n_random": 10, "depth": 3},
    "a zipper, --depth 5": {"sites": 10, "steps": 20, "depth": 5},
}


def _count(name: object, verdicts: list[list[str]]) -> None:
    endings = Counter(text[-50:] for problems in verdicts for text in problems)
    print(f"{name}: {sum(map(bool, verdicts))} of {len(verdicts)}", dict(endings) or "", flush=True)


def main(folder: Path) -> None:
    for ladder in LADDERS:
        _count(ladder, [ladder.problems(seed) for seed in SEEDS])
    for name, options in SHORT_RUNS.items():
        job: dict[str, Any] = {"output": folder / "short.h5", "quiet": True, "overwrite": True}
        runs = (zipper_mpi.run(seed=seed, samples=200, **options, **job) for seed in SEEDS)
        _count(f"{name} --samples 200", [distribution(run).problems for run in runs])
    print("These alarms are true:")
    for short in (Ladder("normal", 40, 1.0, size, 10, swaps=False) for size in (25, 40)):
        _count(short, [short.problems(seed) for seed in SEEDS])
    sound = Ladder("normal", 60, 1.0, 200)
    for wrong in (1.05, 1.1):
        _count(f"{sound}, tilts times {wrong}", [sound.problems(seed, wrong) for seed in SEEDS])
