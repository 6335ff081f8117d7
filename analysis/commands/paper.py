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
from ..reporting.style import (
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
from ..reweighting.distribution import LN10, Distribution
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
        require(analysis.mbar, f"{name} has no samples yet")
        runs[group[0][1].physics["sites"]] = result = analysis.distribution
        remarks += [f"{name}: {result.verdict}", *(f"warning: {w}" for w in result.warnings)]
    runs = dict(sorted(runs.items()))

    generator = np.random.default_rng(SEED)
    k = np.arange(0, 5601, 4)
    residue, short = theory.log_residue_sum(paper, k), Zipper(steps=12)
    pull = [theory.sample_lengths(short, force, 1, generator)[0] for force in short.forces]
    figures = {
        "1_configuration": _configuration(generator),
        "2_phase_diagram": _phase_diagram(),
        "3_length_distribution": _length_distribution(),
        "4_mean_length": _mean_length(generator),
        "5_three_regimes": _three_regimes(generator),
        "6_work_distribution": _work_distribution(k, residue, runs),
        "7_mean_and_variance": _mean_and_variance(generator),
        "8_rate_function": _rate_function(k, residue, runs),
        "9_force_extension": _force_extension(short, np.array(pull)),
    }
    for name, figure in figures.items():
        save(figure, folder / f"fig{name}")
    return remarks


@styled
def _configuration(generator: np.random.Generator) -> Figure:
    """A sampled configuration with a free part and a bubble, as the sketch has to show both."""
    drawn, lengths, bonded = theory.sample_configurations(Zipper(sites=16), 0.6, 2000, generator)
    bonds = drawn[np.flatnonzero((lengths == 5) & (bonded == 7) & drawn[:, -1])[0]]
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
def _phase_diagram() -> Figure:
    t = np.linspace(0, 3, 301)
    critical, cold, hot = theory.critical_force(t), t[t < 1.6], t[t > 0.1]
    figure, axes = panels()
    axes.fill_between(t, 0, critical, color=SKY, alpha=0.25, lw=0)
    axes.plot(t, critical, color="black", label="$f_c(T)$")
    axes.plot(cold, theory.critical_force_cold(cold), ":", color=BLUE, lw=1.5, label=r"$T \to 0$")
    axes.plot(hot, theory.critical_force_hot(hot), "--", color=RED, label=r"$T \to \infty$")
    axes.text(1.9, 0.35, "zipped\n" r"$\langle m \rangle > 0$", ha="center")
    axes.text(1.5, 1.15, "unzipped\n" r"$\langle m \rangle = 0$", ha="center")
    axes.set(xlabel="temperature $T / J$", ylabel="force $f / J$", xlim=(0, 3), ylim=(0, 1.5))
    axes.legend(loc="upper left")
    return figure


@styled
def _length_distribution() -> Figure:
    figure, axes = panels(height=2.3)
    n = 10
    chances = np.exp(theory.log_length_distribution(Zipper(sites=n), 0.7))
    axes.plot(chances[:n], "o-", color=BLUE, label=r"$\propto \mu^L$")
    axes.plot([n, n], [0, chances[n]], "s-", color=RED, markevery=[1], label="peak at $L = N$")
    axes.set(xlabel="free length $L$", ylabel="$P_N(L)$", ylim=(0, 1.1 * chances.max()))
    axes.legend(loc="upper left", title="$N = 10$, $f = 0.7$, $T = J = 1$", borderaxespad=1.2)
    return figure


@styled
def _mean_length(generator: np.random.Generator) -> Figure:
    fine, critical = np.linspace(0.5, 0.8, 3001), float(theory.critical_force(1))
    figure, axes = panels()
    axes.axvline(critical, color=GREY, linestyle=":", lw=0.8)
    for i, (power, count, first) in enumerate([(2, 10**6, 0.5), (4, 10**4, 0.505)]):
        zipper, forces = Zipper(sites=10**power), np.arange(first, 0.8001, 0.01)
        means = [theory.sample_lengths(zipper, force, count, generator).mean() for force in forces]
        axes.plot(fine, theory.length_mean(zipper, fine) / zipper.sites, color=COLOURS[i], lw=0.8)
        axes.plot(forces, np.array(means) / zipper.sites, label=f"$N = 10^{power}$", **symbols(i))
    axes.plot([], [], color=GREY, lw=0.8, label="exact")
    axes.text(critical + 0.004, 0.03, "$f_c$", color=GREY)
    axes.set(xlabel="force $f$", ylabel=r"$\langle L \rangle / N$")
    axes.legend(loc="upper left")
    return figure


@styled
def _three_regimes(generator: np.random.Generator) -> Figure:
    """Sampled P(L) and its limiting form, below, at and above f_c."""
    figure, axes = panels()
    zipper, count, lengths, critical = Zipper(), 10**7, np.arange(101), theory.critical_force(1)
    forces = {"$f = 0.6 < f_c$": 0.6, "$f = f_c$": float(critical), "$f = 0.7 > f_c$": 0.7}
    for i, (label, force) in enumerate(forces.items()):
        drawn = theory.sample_lengths(zipper, force, count, generator)
        sampled = np.bincount(drawn, minlength=len(lengths)) / count
        seen = np.where(sampled, sampled, np.nan)
        axes.semilogy(lengths[::2], seen[::2], label=label, **symbols(i))
        limit = np.exp(theory.log_limiting_length_distribution(zipper, force, lengths))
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
        label = f"$N = {sites}$" + " (provisional)" * result.from_search
        axes.plot(x[rows], y[rows], label=label, **symbols(i))
        if result.log10_p_exact is not None:
            axes.plot(x, result.log10_p_exact[good] * y_scale, color=COLOURS[i % 6], lw=0.5)
    if runs:
        axes.plot([], [], color=GREY, lw=0.5, label="exact, finite $N$")


@styled
def _work_distribution(k: np.ndarray, residue: np.ndarray, runs: dict[int, Distribution]) -> Figure:
    figure, axes = panels()
    axes.plot(k, residue / LN10, color="black", label=r"$N \to \infty$")
    _draw_runs(axes, runs, 1, 1)
    axes.set(xlabel="$k = -W / (2 f_0)$", ylabel=r"$\log_{10} P(k)$")
    axes.set(xlim=(-100, k[-1]), ylim=(-215, 8))
    axes.legend(loc="upper right")
    return figure


@styled
def _mean_and_variance(generator: np.random.Generator) -> Figure:
    """The scaling functions, beside simple sampling of 20,000 pulls at N = 200."""
    figure, axes = panels()
    fine, coarse = np.linspace(0, 1.305, 400), np.append(np.arange(1, 13) / 10, 1.25)
    pulls = [theory.sample_work(Zipper(sites=200, f_end=u / 2), 20_000, generator) for u in coarse]
    moments = [
        ("mean, $M_1$", theory.m1(fine), np.mean(pulls, axis=1)),
        ("variance, $M_2$", theory.m2(fine), np.var(pulls, axis=1, ddof=1)),
    ]
    for i, (name, exact, sampled) in enumerate(moments):
        axes.semilogy(fine, exact, color=COLOURS[i], lw=0.8)
        axes.semilogy(coarse, sampled / Zipper().steps, label=name, **symbols(i))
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
def _rate_function(k: np.ndarray, residue: np.ndarray, runs: dict[int, Distribution]) -> Figure:
    figure, axes = panels()
    steps = Zipper().steps
    y, finite = k / steps, -residue / steps
    axes.plot(y, theory.rate_function(y, 1.2), color="black", label=r"$N, N_s \to \infty$")
    axes.plot(y, finite, "--", color=ORANGE, label=rf"$N \to \infty$, $N_s = {steps}$")
    _draw_runs(axes, runs, 1 / steps, -LN10 / steps)
    axes.set(xlabel="$y = k / N_s$", ylabel=r"$\Phi_u(y)$ at $u = 1.2$")
    axes.set(xlim=(-0.2, y[-1]), ylim=(-0.03, 1))
    axes.legend(loc="upper left", bbox_to_anchor=(0.04, 1))
    return figure


@styled
def _force_extension(zipper: Zipper, lengths: np.ndarray) -> Figure:
    forces = np.append(zipper.forces, zipper.f_end)
    figure, axes = panels(height=2.3)
    axes.stairs(lengths, forces, fill=True, color=GREEN, alpha=0.25, label="area $= -W / 2$")
    axes.stairs(lengths, forces, color=GREEN)
    axes.plot(forces[:-1], lengths, "o", color=BLUE, clip_on=False, label="$L_m$")
    axes.set(xlabel="force $f$", ylabel="free length $L$", ylim=(0, 1.5 * lengths.max() + 1))
    axes.yaxis.get_major_locator().set_params(integer=True)
    axes.legend(loc="upper left", title="$N = 100$, $N_s = 12$")
    return figure
