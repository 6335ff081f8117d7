"""The paper's nine figures, computed afresh with its parameters and sample counts."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from zipper_mpi.errors import require
from zipper_mpi.models.zipper.model import ZipperModel

from .. import theory
from ..gluing.distribution import Distribution
from ..pipeline.runs import analyse_runs
from ..reporting.files import output_folder
from ..reporting.plots import paper as draw
from ..reporting.plots.style import save
from ..sources.runs import PathLike, load_groups
from ..theory import Zipper

SEED = 2401
HOW_TO = (
    "Figures 6 and 8 show the theory alone. To add simulations, run\n"
    "  zipper-ld --sites N -o nN.h5\n"
    "for N = 50, 100 and 200, and give the three files to this command."
)


def paper_figures(output: PathLike, run_files: Sequence[PathLike] = ()) -> list[str]:
    """Draw the paper's nine figures, and return remarks on the runs.

    Args:
        output: The folder.
        run_files: Runs of the paper's pull at any N, for the two large-deviation figures. Without
            any, those show the theory alone.

    Example:
        >>> remarks = analysis.paper_figures("figures")  # doctest: +SKIP
    """
    groups, paper = load_groups(run_files) if run_files else [], Zipper()
    folder = output_folder(output)
    runs: dict[int, Distribution] = {}
    remarks = [] if groups else [HOW_TO]
    for group in groups:
        analysis, name = analyse_runs(group), group[0][0]
        zipper = analysis.model.zipper if isinstance(analysis.model, ZipperModel) else None
        require(
            zipper and replace(zipper, sites=100) == paper,
            f"{name} is not the paper's pull: only --sites may differ from the defaults",
        )
        require(analysis.glued, f"{name} has no samples yet")
        runs[group[0][1].physics["sites"]] = result = analysis.distribution
        remarks += [f"{name}: {result.verdict}", *(f"warning: {w}" for w in result.warnings)]
    runs = dict(sorted(runs.items()))

    generator = np.random.default_rng(SEED)
    k = np.arange(0, 5601, 4)
    residue, y = theory.log_residue_sum(paper, k), k / paper.steps
    short = Zipper(steps=12)
    pull = [theory.sample_lengths(short, force, 1, generator)[0] for force in short.forces]
    t = np.linspace(0, 3, 301)
    figures = {
        "1_configuration": draw.configuration(_configuration(generator)),
        "2_phase_diagram": draw.phases(
            t, theory.critical_force(t), theory.critical_force_cold(t), theory.critical_force_hot(t)
        ),
        "3_length_distribution": draw.short_chain(
            np.exp(theory.log_length_distribution(Zipper(sites=10), 0.7))
        ),
        "4_mean_length": draw.mean_length(
            _mean_lengths(generator), float(theory.critical_force(1))
        ),
        "5_three_regimes": draw.regimes(_regimes(generator)),
        "6_work_distribution": draw.work_distributions(k, residue, runs),
        "7_mean_and_variance": draw.scaling_functions(*_moments(generator)),
        "8_rate_function": draw.rate_functions(
            y, theory.rate_function(y, 1.2), -residue / paper.steps, runs, paper.steps
        ),
        "9_force_extension": draw.one_pull(np.append(short.forces, short.f_end), np.array(pull)),
    }
    for name, figure in figures.items():
        save(figure, folder / f"fig{name}")
    return remarks


def _configuration(generator: np.random.Generator) -> np.ndarray:
    """A sampled configuration with a free part and a bubble, as the sketch has to show both."""
    bonds, lengths, bonded = theory.sample_configurations(Zipper(sites=16), 0.6, 2000, generator)
    return bonds[np.flatnonzero((lengths == 5) & (bonded == 7) & bonds[:, -1])[0]]


def _mean_lengths(generator: np.random.Generator) -> dict[int, tuple[np.ndarray, ...]]:
    """For each N: fine forces and the exact <L> / N, then coarse forces and the sampled one."""
    fine = np.linspace(0.5, 0.8, 3001)
    curves: dict[int, tuple[np.ndarray, ...]] = {}
    for sites, count, first in ((100, 10**6, 0.5), (10**4, 10**4, 0.505)):
        zipper, forces = Zipper(sites=sites), np.arange(first, 0.8001, 0.01)
        means = [theory.sample_lengths(zipper, force, count, generator).mean() for force in forces]
        curves[sites] = (
            fine,
            theory.length_mean(zipper, fine) / sites,
            forces,
            np.array(means) / sites,
        )
    return curves


def _regimes(generator: np.random.Generator) -> list[tuple[np.ndarray, np.ndarray]]:
    """Sampled P(L) and its limiting form, below, at and above f_c."""
    zipper, count, regimes = Zipper(), 10**7, []
    for force in (0.6, float(theory.critical_force(1)), 0.7):
        seen = np.bincount(theory.sample_lengths(zipper, force, count, generator), minlength=101)
        limit = theory.log_limiting_length_distribution(zipper, force, np.arange(101))
        regimes.append((seen / count, np.exp(limit)))
    return regimes


def _moments(generator: np.random.Generator) -> tuple[tuple[np.ndarray, ...], ...]:
    """(u, M1, M2) in theory, and from simple sampling of 20,000 pulls at N = 200."""
    fine, coarse = np.linspace(0, 1.305, 400), np.append(np.arange(1, 13) / 10, 1.25)
    pulls = [theory.sample_work(Zipper(sites=200, f_end=u / 2), 20_000, generator) for u in coarse]
    sampled = coarse, np.mean(pulls, axis=1) / 502, np.var(pulls, axis=1, ddof=1) / 502
    return (fine, theory.m1(fine), theory.m2(fine)), sampled
