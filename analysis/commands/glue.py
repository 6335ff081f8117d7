"""Reweight the text output of other programs."""

import math

import numpy as np

from zipper_mpi.errors import require
from zipper_mpi.settings.flags import read
from zipper_mpi.text.files import PathLike

from ..flags import GlueFlags, TailFlags
from ..pipeline.rungs import add_tails, analyse
from ..reporting.files import output_folder, write_analysis
from ..result import Analysis
from ..reweighting.distribution import Distribution
from ..reweighting.rungs import RungSamples
from ..sources.inputs import Input, load_inputs
from ..verdict.rungs import listed


def glue_files(
    manifest: PathLike,
    output: PathLike | None = None,
    *,
    column: int | None = None,
    counts: bool = False,
    bias: str = "plus",
    bin_width: float | None = None,
    at_theta: float = math.inf,
    tau: float | None = None,
    above: float | None = None,
    below: float | None = None,
) -> Distribution:
    """Reweight the text files of a program that sampled a quantity S under biases e^(S/theta).

    Args:
        manifest: A file that lists each data file and its theta, in the unit of S. It may also be
            one table whose header gives the theta of each column.
        output: A folder for the report, if one is wanted.
        column: The column of S, from 1.
        counts: The files hold values and, in the next column, their counts.
        bias: "minus" if the bias is e^(-S/theta).
        bin_width: The width of the result's bins, in the unit of S.
        at_theta: Give the distribution under this theta.
        tau: With `counts`, the autocorrelation time of the samples behind them, in samples.
        above: A value w, in the unit of W, for which P(W >= w) is wanted.
        below: The same for P(W <= w).

    Returns:
        A `Distribution`, in which S is called `work`.

    Example:
        >>> import numpy as np
        >>> table = np.random.default_rng(1).normal([0, 1], size=(2000, 2))
        >>> np.savetxt("all.dat", table, header="theta=inf theta=1")
        >>> abs(analysis.glue_files("all.dat").mean_work) < 0.1
        True
    """
    flags, tails = read(GlueFlags, locals()), read(TailFlags, locals())
    require(flags.tau is None or counts, "--tau needs --counts; a series shows its own tau")
    sign = 1 if flags.bias == "plus" else -1
    inputs = load_inputs(manifest, sign, flags.column, counts)
    folder = None if output is None else output_folder(output)
    rungs = [one.rung for one in inputs]
    if flags.tau is not None:
        for rung in rungs:
            rung.stated_tau = flags.tau
    analysis = _analyse(rungs, flags.bin_width, sign / flags.at_theta)
    result = analysis.distribution
    _add_findings(inputs, result)
    add_tails(analysis, tails.above, tails.below)
    if counts and flags.tau is None:
        result.caveats.append(
            "counts have no order in time, so the errors assume independent samples, and only "
            "gross errors in theta are caught; give the autocorrelation time as --tau"
        )
    result.details = {
        "files": [str(one.entry.path) for one in inputs],
        "inverse_theta": [1 / one.entry.theta for one in inputs],
        "bias": bias,
        "at_theta": at_theta,
        "burn_in": [one.burn_in for one in inputs],
        "tau": [flags.tau if counts else rung.tau for rung in rungs],
        "columns": [one.entry.column or flags.column for one in inputs],
    }
    if folder:
        write_analysis(analysis, folder)
    return result


def _analyse(rungs: list[RungSamples], bin_width: float | None, at_tilt: float) -> Analysis:
    whole = all(
        np.all(rung.values == np.rint(rung.values)) and np.abs(rung.values).max() < 2**53
        for rung in rungs
    )
    by_tilt = sorted(rungs, key=lambda rung: rung.bias.tilt)
    low, high = by_tilt[0], by_tilt[-1]
    require(
        low.bias == high.bias or low.mean - high.mean <= (low.spread + high.spread) / 2,
        "the values move against their bias; the files seem to use the other sign of --bias",
    )
    return analyse(rungs, 1.0, lattice=whole, bin_width=bin_width, at_tilt=at_tilt)


def _add_findings(inputs: list[Input], result: Distribution) -> None:
    """Add the problems and notes about the files themselves: spikes, copies and burn-in."""
    seen: dict[int, Input] = {}
    for one in inputs:
        rung, name = one.rung, one.entry.name
        result.problems += one.problems
        result.notes += [note for note in one.notes if note not in result.notes]
        content = rung.values if rung.counts is None else np.append(rung.values, rung.counts)
        if (twin := seen.setdefault(hash(content.tobytes()), one)) is not one and rung.spread:
            result.problems.append(f"{name} repeats {twin.entry.name}; take one of them out")
        if one.burn_in >= rung.size - 1:
            result.problems.append(f"{name} is still settling half way through; run it longer")
    if cut := [f"{one.burn_in:,} of {one.entry.name}" for one in inputs if one.burn_in]:
        result.notes.append(f"the first samples are left out as burn-in: {listed(cut)}")
