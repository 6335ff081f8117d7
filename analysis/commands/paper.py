"""The nine figures of Werner, Hartmann and Majumdar, with their parameters and sample counts."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from zipper_mpi.errors import require
from zipper_mpi.models.zipper.model import ZipperModel

from .. import theory
from ..pipeline.runs import analyse_runs
from ..reporting.files import output_folder
from ..reporting.plots.style import (
    BLUE,
    COLOURS,
    GREEN,
    GREY,
    ORANGE,
    RED,
    SKY,
    Look,
    panels,
    save,
    spaced,
    styled,
    symbols,
)
from ..reweighting.distribution import Distribution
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
        "1_configuration": _draw_configuration(_configuration(generator)),
        "2_phase_diagram": _draw_phases(
            t, theory.critical_force(t), theory.critical_force_cold(t), theory.critical_force_hot(t)
        ),
        "3_length_distribution": _draw_short_chain(
            np.exp(theory.log_length_distribution(Zipper(sites=10), 0.7))
        ),
        "4_mean_length": _draw_mean_length(
            _mean_lengths(generator), float(theory.critical_force(1))
        ),
        "5_three_regimes": _draw_regimes(_regimes(generator)),
        "6_work_distribution": _draw_work_distributions(k, residue, runs),
        "7_mean_and_variance": _draw_scaling_functions(*_moments(generator)),
        "8_rate_function": _draw_rate_functions(
            y, theory.rate_function(y, 1.2), -residue / paper.steps, runs, paper.steps
        ),
        "9_force_extension": _draw_one_pull(np.append(short.forces, short.f_end), np.array(pull)),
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


@styled
def _draw_configuration(bonds: np.ndarray) -> Figure:
    figure, axes = panels(height=2.2)
    n, free = len(bonds), int(bonds.argmax())
    sites = np.arange(n)
    height = np.where(bonds, 0.45, 0.85)
    height[:free] = 0.45 + 0.55 * (free - sites[:free])
    axes.vlines(sites[bonds], -0.45, 0.45, color=RED, lw=2)
    turn = np.linspace(-np.pi / 2, np.pi / 2, 30)
    axes.plot(n - 1 + 0.8 * np.cos(turn), 0.45 * np.sin(turn), color=BLUE)
    arrow: Look = {"arrowstyle": "<-", "color": "black"}
    for side in (1, -1):
        axes.plot(sites, side * height, "o-", color=BLUE, markersize=4.5)
    axes.annotate("$f$", (0, height[0] + 0.15), (0, height[0] + 1.7), arrowprops=arrow, ha="center")
    axes.plot([-0.8, 0.8], [-height[0] - 0.25] * 2, color=GREY, lw=3)
    axes.text(1.2, -height[0] - 0.25, "fixed", va="center", color=GREY)
    bubble = free + int(np.argmin(bonds[free:]))
    axes.annotate(
        "bubble", (bubble, 1), (bubble + 1.5, 2.6), arrowprops=arrow | {"arrowstyle": "->"}
    )
    for site, bond in enumerate(bonds):
        axes.text(site, -4.8, str(int(bond)), ha="center", color=RED if bond else "black")
    axes.text(-0.8, -4.8, r"$\sigma_i$", ha="right")
    for end, level, label in ((free, -5.4, f"$L = {free}$"), (n, -6.6, f"$N = {n}$")):
        axes.annotate("", (-0.5, level), (end - 0.5, level), arrowprops={"arrowstyle": "<->"})
        axes.text(end / 2 - 0.5, level - 0.15, label, ha="center", va="top")
    axes.text(n - 0.5, -3.5, f"$M = {bonds.sum()}$ bonds", ha="right", color=RED)
    axes.set(xlim=(-2, n + 0.2), ylim=(-7.6, 5.6))
    axes.set_axis_off()
    return figure


@styled
def _draw_phases(t: np.ndarray, critical: np.ndarray, cold: np.ndarray, hot: np.ndarray) -> Figure:
    figure, axes = panels()
    axes.fill_between(t, 0, critical, color=SKY, alpha=0.25, lw=0)
    axes.plot(t, critical, color="black", label="$f_c(T)$")
    axes.plot(t[t < 1.6], cold[t < 1.6], ":", color=BLUE, lw=1.5, label=r"$T \to 0$")
    axes.plot(t[t > 0.1], hot[t > 0.1], "--", color=RED, label=r"$T \to \infty$")
    axes.text(1.9, 0.35, "zipped\n" r"$\langle m \rangle > 0$", ha="center")
    axes.text(1.5, 1.15, "unzipped\n" r"$\langle m \rangle = 0$", ha="center")
    axes.set(xlabel="temperature $T / J$", ylabel="force $f / J$", xlim=(0, 3), ylim=(0, 1.5))
    axes.legend(loc="upper left")
    return figure


@styled
def _draw_short_chain(chances: np.ndarray) -> Figure:
    figure, axes = panels(height=2.3)
    n = len(chances) - 1
    axes.plot(chances[:n], "o-", color=BLUE, label=r"$\propto \mu^L$")
    axes.plot([n, n], [0, chances[n]], "s-", color=RED, markevery=[1], label="peak at $L = N$")
    axes.set(xlabel="free length $L$", ylabel="$P_N(L)$", ylim=(0, 1.1 * chances.max()))
    axes.legend(loc="upper left", title="$N = 10$, $f = 0.7$, $T = J = 1$", borderaxespad=1.2)
    return figure


@styled
def _draw_mean_length(curves: dict[int, tuple[np.ndarray, ...]], critical: float) -> Figure:
    figure, axes = panels()
    axes.axvline(critical, color=GREY, linestyle=":", lw=0.8)
    for i, (sites, (fine, exact, forces, sampled)) in enumerate(curves.items()):
        axes.plot(fine, exact, color=COLOURS[i], lw=0.8)
        axes.plot(forces, sampled, label=f"$N = 10^{round(math.log10(sites))}$", **symbols(i))
    axes.plot([], [], color=GREY, lw=0.8, label="exact")
    axes.text(critical + 0.004, 0.03, "$f_c$", color=GREY)
    axes.set(xlabel="force $f$", ylabel=r"$\langle L \rangle / N$")
    axes.legend(loc="upper left")
    return figure


@styled
def _draw_regimes(cases: list[tuple[np.ndarray, np.ndarray]]) -> Figure:
    figure, axes = panels()
    labels = ("$f = 0.6 < f_c$", "$f = f_c$", "$f = 0.7 > f_c$")
    for i, ((sampled, limit), label) in enumerate(zip(cases, labels, strict=True)):
        lengths = np.arange(len(sampled))[::2]
        axes.semilogy(lengths, np.where(sampled, sampled, np.nan)[::2], label=label, **symbols(i))
        axes.semilogy(limit, color=COLOURS[i], lw=0.8)
        arrow = {"arrowstyle": "->", "color": COLOURS[i]}
        axes.annotate("", (101.5, sampled[-1]), (110, sampled[-1]), arrowprops=arrow)
    axes.plot([], [], color=GREY, lw=0.8, label=r"$N \to \infty$")
    axes.set(xlabel="free length $L$", ylabel="$P_N(L)$", xlim=(-2, 111), ylim=(3e-7, 0.3))
    axes.legend(loc="lower center", bbox_to_anchor=(0.4, 0))
    return figure


def _draw_runs(axes: Axes, runs: dict[int, Distribution], x_scale: float, y_scale: float) -> None:
    """Symbols for the runs, and a thin line for each one's exact curve."""
    for i, (sites, result) in enumerate(runs.items()):
        assert result.k is not None
        good = (result.log10_p_err <= result.tolerance) & result.inside
        x, y = result.k[good] * x_scale, result.log10_p[good] * y_scale
        rows = spaced(x, y, 40 + 3 * i)
        axes.plot(
            x[rows],
            y[rows],
            label=f"$N = {sites}$" + " (provisional)" * result.from_search,
            **symbols(i),
        )
        if result.log10_p_exact is not None:
            axes.plot(x, result.log10_p_exact[good] * y_scale, color=COLOURS[i % 6], lw=0.5)
    if runs:
        axes.plot([], [], color=GREY, lw=0.5, label="exact, finite $N$")


@styled
def _draw_work_distributions(
    k: np.ndarray, residue: np.ndarray, runs: dict[int, Distribution]
) -> Figure:
    figure, axes = panels()
    axes.plot(k, residue / math.log(10), color="black", label=r"$N \to \infty$")
    _draw_runs(axes, runs, 1, 1)
    axes.set(xlabel="$k = -W / (2 f_0)$", ylabel=r"$\log_{10} P(k)$")
    axes.set(xlim=(-100, k[-1]), ylim=(-215, 8))
    axes.legend(loc="upper right")
    return figure


@styled
def _draw_scaling_functions(
    exact: tuple[np.ndarray, ...], sampled: tuple[np.ndarray, ...]
) -> Figure:
    figure, axes = panels()
    for i, name in enumerate(("mean, $M_1$", "variance, $M_2$")):
        axes.semilogy(exact[0], exact[i + 1], color=COLOURS[i], lw=0.8)
        axes.semilogy(sampled[0], sampled[i + 1], label=name, **symbols(i))
    axes.plot([], [], color=GREY, lw=0.8, label=r"$N, N_s \to \infty$")
    critical = math.log(1 + math.e)
    axes.axvline(critical, color=GREY, linestyle=":", lw=0.8)
    axes.text(critical + 0.012, 0.36, "$u_c$", color=GREY)
    axes.set(
        xlabel=r"$u = 2 \beta f_0 N_s$", ylabel="$M_1(u)$, $M_2(u)$", xlim=(0, 1.4), ylim=(0.3, 50)
    )
    axes.legend(loc="upper left")
    return figure


@styled
def _draw_rate_functions(
    y: np.ndarray, limit: np.ndarray, finite: np.ndarray, runs: dict[int, Distribution], steps: int
) -> Figure:
    figure, axes = panels()
    axes.plot(y, limit, color="black", label=r"$N, N_s \to \infty$")
    axes.plot(y, finite, "--", color=ORANGE, label=rf"$N \to \infty$, $N_s = {steps}$")
    _draw_runs(axes, runs, 1 / steps, -math.log(10) / steps)
    axes.set(xlabel="$y = k / N_s$", ylabel=r"$\Phi_u(y)$ at $u = 1.2$")
    axes.set(xlim=(-0.2, y[-1]), ylim=(-0.03, 1))
    axes.legend(loc="upper left", bbox_to_anchor=(0.04, 1))
    return figure


@styled
def _draw_one_pull(forces: np.ndarray, lengths: np.ndarray) -> Figure:
    figure, axes = panels(height=2.3)
    axes.stairs(lengths, forces, fill=True, color=GREEN, alpha=0.25, label="area $= -W / 2$")
    axes.stairs(lengths, forces, color=GREEN)
    axes.plot(forces[:-1], lengths, "o", color=BLUE, clip_on=False, label="$L_m$")
    axes.set(xlabel="force $f$", ylabel="free length $L$", ylim=(0, 1.5 * lengths.max() + 1))
    axes.yaxis.get_major_locator().set_params(integer=True)
    axes.legend(loc="upper left", title="$N = 100$, $N_s = 12$")
    return figure
