"""Pool runs of the same physics, reweight them, and overlay what is exact."""

import math
from typing import NamedTuple

import numpy as np

from zipper_mpi.engine.samples import Samples
from zipper_mpi.engine.summary import kept_text, progress_text, unmet_text
from zipper_mpi.errors import InputError
from zipper_mpi.models.catalogue import restore_model
from zipper_mpi.models.hairpin.model import HairpinModel
from zipper_mpi.models.hairpin.strand import doubts, energy_notes, strand_summary
from zipper_mpi.settings.flags import read
from zipper_mpi.settings.stored import first_difference, flag_behind

from ..flags import TailFlags
from ..result import Analysis
from ..reweighting.distribution import RELIABLE, Distribution
from ..reweighting.rungs import FEWEST_SAMPLES
from ..sources.runs import Named, PathLike, difference, independent, load_groups, rungs_of
from ..theory.catalogue import exact_results
from ..verdict.audit import add_audit, add_failures
from ..verdict.averages import add_free_energy, add_pulls
from ..verdict.exact import overlay_exact
from ..verdict.rungs import listed
from .rungs import add_tails, analyse


def distribution(
    *run_files: PathLike, above: float | None = None, below: float | None = None
) -> Distribution:
    """The reweighted distribution of one run file, or of independent runs of the same physics.

    Args:
        run_files: Their paths, or what `zipper_mpi.run` returned. A run may be in progress.
        above: A value w, in the unit of W, for which P(W >= w) is wanted.
        below: The same for P(W <= w).

    Returns:
        A `Distribution`, whose fields `above` and `below` hold those two probabilities.

    Example:
        >>> from zipper_mpi import analysis
        >>> analysis.distribution("run.h5").agrees_with_exact
        True
    """
    tails = read(TailFlags, locals())
    groups = load_groups(run_files)
    if len(groups) > 1:
        (one, a), (other, b) = groups[0][0], groups[1][0]
        entry = first_difference(a.physics, restore_model(b.physics).physics())
        name = flag_behind(entry, a.physics) if entry else difference(a, b) or "their models"
        raise InputError(f"{one} and {other} differ in {name}; `report` takes different runs")
    analysis = analyse_runs(groups[0], tails.above, tails.below)
    add_pulls(analysis)
    return analysis.distribution


def _partial_text(name: str, run: Samples, left_out: bool) -> str:
    if run.is_provisional:
        use = "is left out" if left_out else "gives provisional numbers only"
        return (
            f"{name} is partial, and {use}: its samples are the search's alone, without replica "
            "exchange, which can make a tail come out too low; the same command continues it"
        )
    if not run.complete:
        return f"{name} is partial, {progress_text(run)}"
    few = run.count < FEWEST_SAMPLES
    return f"{name} has too few samples to analyse; raise --samples" * few


def reweight_runs(group: list[Named]) -> Analysis:
    """Reweight and judge runs of the same physics as one, by their samples alone."""
    named, caveats = independent(group)
    first = named[0][1]
    sampled = [(run, rungs) for _, run in named if (rungs := rungs_of(run))]
    runs = [run for run, _ in sampled if not run.is_provisional]
    # The search's provisional values can be too low, so they stay out of a trusted result.
    sampled = [(run, rungs) for run, rungs in sampled if not (runs and run.is_provisional)]
    limits = {side: _limit_of([run for _, run in named], side) for side in ("low", "high")}
    for name, run in named:
        notes = [*run.notes, *run.ends.notes, run.goal.shortfall]
        ends = zip(run.ends.notes, [*limits.values()][:: 1 if first.unit > 0 else -1], strict=True)
        looser = {note for note, limit in ends if limit.warning not in ("", note)}
        notes = [_partial_text(name, run, bool(runs)), *notes]
        caveats += [n for n in dict.fromkeys(notes) if n and n not in {*caveats, *looser}]
    rungs, model = [rung for _, some in sampled for rung in some], restore_model(first.physics)
    if rungs:
        valid = limits["low"].work, limits["high"].work
        complete = all(run.complete for run, _ in sampled)
        analysis = analyse(
            rungs, first.unit, lattice=first.lattice, rounded=False, valid=valid, complete=complete
        )
    else:
        analysis = Analysis(Distribution(*np.zeros((4, 0))))
    result, analysis.runs, analysis.model = analysis.distribution, runs, model
    analysis.is_work = model.is_work or any(run.temperature_given for _, run in named)
    result.complete, result.from_search = all(run.complete for _, run in named), not runs
    result.limits = {side: limit.warning for side, limit in limits.items() if limit.warning}
    result.tolerance = max(RELIABLE, *(run.goal.error for _, run in named))
    result.caveats = caveats + result.caveats
    result.problems += filter(None, (run.goal.growth for run in runs))
    result.notes += filter(None, map(kept_text, runs))
    result.problems += filter(None, map(unmet_text, runs))
    # The sampler aims at a tau of 2 at most. The margin allows for the noise in its estimate.
    slow = [r.name for r in rungs if r.tau > 2 * (1 + 16 / np.sqrt(r.size))]
    # --error spaces its samples more closely on purpose.
    if slow and runs and first.least_rungs > 1:
        result.caveats.append(
            f"the samples at theta = {listed(slow)} are correlated (tau up to "
            f"{max(r.tau for r in rungs):.1f}); the error bars allow for it"
        )
    result.details = {
        "files": [name for name, _ in named],
        "seeds": [run.method.seed for _, run in named],
        "parameters": {
            n: v for n, v in model.physics().items() if n not in ("model", "fingerprint")
        },
        "inverse_theta": [rung.bias.tilt / first.unit for rung in rungs],
        "tau": [rung.tau for rung in rungs],
        "swap_rates": [rate for run in runs for rate in run.swap_rates],
        "round_trips": sum(int(run.trips.round_trips.sum()) for run in runs),
        "calls": sum(run.calls for _, run in named),
        "is_work": analysis.is_work,
    }
    result.searched = " ".join(dict.fromkeys(run.searched for _, run in named)).strip()
    add_failures(analysis, [run for _, run in named])
    add_audit(analysis, [run for _, run in named])
    return analysis


def analyse_runs(
    group: list[Named], above: float | None = None, below: float | None = None
) -> Analysis:
    """The same with Delta F and the tails, and compared with all that is known exactly."""
    analysis = reweight_runs(group)
    assert analysis.model
    exact, result = exact_results(analysis.model), analysis.distribution
    if analysis.mbar:
        ends = analysis.mbar.values[[0, -1]] == (exact.support if exact else np.nan)
        closed = np.any([ends, *(run.ends.closed for run in analysis.runs)], axis=0)
        low, high = (closed & np.isinf(result.valid)[:: 1 if analysis.unit > 0 else -1]).tolist()
        analysis.closed = low, high
        add_free_energy(analysis, analysis.model.temperature, analysis.closed)
    if exact:
        result.delta_f_exact, analysis.force_extension = exact.delta_f(), exact.force_extension()
        if analysis.mbar:
            overlay_exact(analysis, exact)
    elif analysis.blind and analysis.is_work:
        result.notes.append("Delta F assumes that no distant peak lies below the sampled W")
    if isinstance(model := analysis.model, HairpinModel):
        analysis.details.update(strand_summary(model.physics()))
        result.caveats += doubts(model.physics())
        result.notes += energy_notes(model.physics())
    add_tails(analysis, above, below)
    return analysis


class Limit(NamedTuple):
    """Where the result's validity ends, on one side."""

    work: float  # beyond which nothing is trusted
    warning: str  # "" if the side has not ended short of the depth


def _outermost(run: Samples, sign: int) -> float:
    """The largest sign * value on which its result rests."""
    parts = [rung.samples for rung in run.provisional or run.rungs]
    return max(((sign * part).max() for part in parts if part.size), default=-math.inf)


def _limit_of(runs: list[Samples], side: str) -> Limit:
    """How far pooled runs are valid on the "low" or "high" side of W: as far as the shortest.

    A run that warns without naming a value is valid as far as its samples go. If it took its last
    value for the end of the support, that is a limit only if another run has gone further. A limit
    without a warning only says how far a run has been checked, so there the furthest run counts.
    """
    unit = runs[0].unit
    sign = 1 if (side == "high") == (unit > 0) else -1
    end, reached = int(sign > 0), [_outermost(run, sign) for run in runs]
    values = [sign * float(run.ends.valid[end]) for run in runs]
    found = [(values[np.minimum(values, reached).argmax()], "")]
    for run, value, outermost in zip(runs, values, reached, strict=True):
        if (note := run.ends.notes[end]) and math.isfinite(value):
            found.append((value, note))
        elif (
            note
            and outermost > -math.inf
            and not np.isclose(outermost, max(reached), rtol=1e-9, atol=0)
        ):
            found.append((outermost, note))
        elif note and not run.ends.closed[end]:
            found.append((math.inf, note))
    value, warning = min(found, key=lambda limit: (limit[0], not limit[1]))
    return Limit(sign * value * unit, warning)
