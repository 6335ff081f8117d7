"""Run files as input: pool those of the same physics, glue them, and overlay what is exact."""

import os
from collections.abc import Sequence

import numpy as np

from zipper_mpi import runfile
from zipper_mpi.errors import InputError, require
from zipper_mpi.options import PHYSICS, first_difference, flag, zipper_from
from zipper_mpi.progress import unmet_text
from zipper_mpi.tempering.state import Run, theta_text

from .checks import compare_with_exact, listed
from .result import LN10, Analysis, Distribution, analyse
from .rungs import FEWEST_SAMPLES, Rung
from .theory.residue import log_infinite_chain, why_no_residue_sum
from .theory.work import free_energy_change, log_work_distribution

PathLike = str | os.PathLike[str]
Named = tuple[str, Run]


def distribution(*run_files: PathLike) -> Distribution:
    """The glued distribution of one run file, or of independent runs of the same physics."""
    groups = load_groups(run_files)
    if len(groups) > 1:
        (one, a), (other, b) = groups[0][0], groups[1][0]
        name = flag(first_difference(a.parameters, b.parameters, PHYSICS))
        raise InputError(f"{one} and {other} differ in {name}; `report` takes different runs")
    return analyse_runs(groups[0]).distribution


def load_groups(paths: Sequence[PathLike]) -> list[list[Named]]:
    """The runs, grouped by their physics in the order given."""
    require(len(paths), "give at least one run file")
    groups: list[list[Named]] = []
    for path in paths:
        run = runfile.load(path, restart=False)
        for group in groups:
            if not first_difference(group[0][1].parameters, run.parameters, PHYSICS):
                break
        else:
            groups.append(group := [])
        group.append((os.fspath(path), run))
    return groups


def _independent(group: list[Named]) -> tuple[list[Named], list[str]]:
    """Of runs that share their random numbers, keep the longest."""
    kept: dict[int, Named] = {}
    caveats = []
    for name, run in group:
        other = kept.setdefault(run.entropy, (name, run))
        if other[1] is not run:
            if len(run.samples) > len(other[1].samples):
                kept[run.entropy] = name, run
            caveats.append(
                f"{name} and {other[0]} have the same seed, so they are one run given twice; "
                f"only {kept[run.entropy][0]} is used"
            )
    return list(kept.values()), caveats


def analyse_runs(group: list[Named]) -> Analysis:
    """Analyse runs of the same physics as one."""
    named, caveats = _independent(group)
    first = named[0][1]
    for name, run in named:
        if not run.complete:
            caveats.append(
                f"{name} is partial, with {len(run.samples):,} of {run.samples_wanted:,} samples"
            )
        elif len(run.samples) < FEWEST_SAMPLES:
            caveats.append(f"{name} has too few samples to analyse; raise --samples")
        caveats += [note for note in run.notes if note not in caveats]
    runs = [run for _, run in named if len(run.samples) >= FEWEST_SAMPLES]
    rungs = [
        Rung(tilt, theta_text(inverse_theta), np.ascontiguousarray(series))
        for run in runs
        for tilt, inverse_theta, series in zip(
            run.tilts, run.ladder.inverse_theta, run.samples.T, strict=True
        )
    ]
    temperature = first.parameters["temperature"]
    if rungs:
        analysis = analyse(rungs, first.unit, lattice=first.lattice, temperature=temperature)
    else:
        analysis = Analysis(Distribution(*np.zeros((4, 0))))
    result, analysis.runs = analysis.distribution, runs
    result.complete = all(run.complete for _, run in named)
    result.caveats = caveats + result.caveats
    result.problems += filter(None, map(unmet_text, runs))
    # The limit of 2 is widened by the noise in an estimate of tau.
    if slow := [r.theta for r in rungs if r.tau > 2 * (1 + 16 / np.sqrt(r.size))]:
        result.caveats.append(
            f"the samples at theta = {listed(slow)} are correlated (tau up to "
            f"{max(r.tau for r in rungs):.1f}); the error bars allow for it"
        )
    analysis.details = {
        "files": [name for name, _ in named],
        "seeds": [run.parameters["seed"] for _, run in named],
        "parameters": {
            name: first.parameters[name]
            for name in PHYSICS
            if name in first.parameters and name not in ("model", "fingerprint")
        },
        "inverse_theta": [value for run in runs for value in run.ladder.inverse_theta],
        "tau": [rung.tau for rung in rungs],
        "swap_rates": [rate for run in runs for rate in run.swap_rates],
        "round_trips": sum(int(run.swaps.round_trips.sum()) for run in runs),
    }
    if "model" not in first.parameters:
        analysis.zipper = zipper_from(first.parameters)
        result.delta_f_exact = free_energy_change(analysis.zipper)
        if rungs:
            _overlay_exact(analysis)
    return analysis


def _overlay_exact(analysis: Analysis) -> None:
    zipper, result = analysis.zipper, analysis.distribution
    k = result.k
    assert k is not None
    require(
        k[0] >= 0 and k[-1] <= zipper.sites * zipper.steps,
        f"{analysis.details['files'][0]} is damaged: it has samples outside the support",
    )
    try:
        reason = why_no_residue_sum(zipper)
        require(not reason, reason)
        result.log10_p_residue = log_infinite_chain(zipper, k) / LN10
    except InputError as error:
        result.notes.append(f"the residue sum is left out: {error}")
    try:
        log_exact = log_work_distribution(zipper, int(k[-1]))
    except InputError as error:
        result.notes.append(f"the exact curve is left out: {error}")
        return
    result.log10_p_exact = log_exact[k] / LN10
    tau = max(rung.tau for rung in analysis.rungs)
    result.agrees_with_exact, deviation, limit = compare_with_exact(analysis.glued, log_exact, tau)
    analysis.details |= {"largest_deviation": deviation, "deviation_limit": limit}
    if not result.agrees_with_exact:
        how = (
            f"by up to {deviation:.2f} standard errors (chance allows {limit:.2f})"
            if deviation > limit
            else "at single values of k"
        )
        result.problems.append(
            f"the result differs from the exact curve {how}; repeat the run with another --seed, "
            "and if it differs again, suspect the file or the program"
        )
