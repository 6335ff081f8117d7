"""Pool runs of the same physics, glue them, and overlay what is exact."""

import numpy as np

from zipper_mpi.errors import InputError
from zipper_mpi.job.progress import unmet_text
from zipper_mpi.models.catalogue import restore_model
from zipper_mpi.search.outlook import reach_text
from zipper_mpi.settings.flags import read
from zipper_mpi.settings.stored import first_difference, flag_behind
from zipper_mpi.tempering.keeping import shortage

from ..gluing.distribution import Distribution
from ..gluing.rungs import FEWEST_SAMPLES
from ..result import Analysis
from ..sources.runs import Named, PathLike, independent, load_groups, rungs_of
from ..theory.catalogue import exact_results
from ..verdict.common import listed
from ..verdict.hairpin import add_strand
from .failures import add_failures
from .flags import TailFlags
from .overlay import overlay_exact
from .rungs import add_free_energy, add_tails, analyse


def distribution(
    *run_files: PathLike, above: float | None = None, below: float | None = None
) -> Distribution:
    """The glued distribution of one run file, or of independent runs of the same physics.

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
        name = flag_behind(entry, a.physics)
        raise InputError(f"{one} and {other} differ in {name}; `report` takes different runs")
    return analyse_runs(groups[0], tails.above, tails.below).distribution


def glue_runs(group: list[Named]) -> Analysis:
    """Glue and judge runs of the same physics as one, by their samples alone."""
    named, caveats = independent(group)
    first = named[0][1]
    for name, run in named:
        if run.rests_on_search:
            caveats.append(
                f"{name} is partial: {reach_text(run)}, and its samples are the search's alone, "
                "without replica exchange; a slow mode can then make the tail come out too low"
            )
        elif not run.complete:
            caveats.append(
                f"{name} is partial, with {len(run.samples):,} of {run.samples_wanted:,} samples"
            )
        elif len(run.samples) < FEWEST_SAMPLES:
            caveats.append(f"{name} has too few samples to analyse; raise --samples")
        notes = [*run.notes, *(side.note for side in run.sides), run.goal.shortfall]
        caveats += [note for note in dict.fromkeys(notes) if note and note not in caveats]
    # Runs with a ladder come first, as the rungs of their kept states are counted from the start.
    sampled = [(run, rungs_of(run)) for _, run in sorted(named, key=lambda n: n[1].rests_on_search)]
    runs = [run for run, rungs in sampled if rungs and not run.rests_on_search]
    rungs, model = [rung for _, some in sampled for rung in some], restore_model(first.physics)
    if rungs:
        analysis = analyse(rungs, first.unit, lattice=first.lattice, rounded=False)
        valid = [run.ends.valid for run, rungs in sampled if rungs]
        low, high = sorted(first.unit * f(valid) for f in (np.min, np.max))
        analysis.distribution.valid = low, high
    else:
        analysis = Analysis(Distribution(*np.zeros((4, 0))))
    result, analysis.runs, analysis.model = analysis.distribution, runs, model
    result.complete = all(run.complete for _, run in named)
    result.caveats = caveats + result.caveats
    result.notes += filter(None, map(shortage, runs))
    result.problems += filter(None, map(unmet_text, runs))
    # The limit of 2 is widened by the noise in an estimate of tau.
    slow = [r.name for r in rungs if r.tau > 2 * (1 + 16 / np.sqrt(r.size))]
    # --error spaces its samples more closely on purpose.
    if slow and runs and first.least_rungs > 1:
        result.caveats.append(
            f"the samples at theta = {listed(slow)} are correlated (tau up to "
            f"{max(r.tau for r in rungs):.1f}); the error bars allow for it"
        )
    analysis.details = {
        "files": [name for name, _ in named],
        "seeds": [run.method.seed for _, run in named],
        "parameters": {
            n: v for n, v in model.physics().items() if n not in ("model", "fingerprint")
        },
        "inverse_theta": [rung.bias.tilt / first.unit for rung in rungs],
        "tau": [rung.tau for rung in rungs],
        "swap_rates": [rate for run in runs for rate in run.swap_rates],
        "round_trips": sum(int(run.swaps.round_trips.sum()) for run in runs),
        "calls": sum(run.calls for _, run in named),
    }
    result.searched = " ".join(dict.fromkeys(run.searched for _, run in named)).strip()
    add_failures(analysis, [run for _, run in named])
    return analysis


def analyse_runs(
    group: list[Named], above: float | None = None, below: float | None = None
) -> Analysis:
    """The same with Delta F and the tails, and compared with all that is known exactly."""
    analysis = glue_runs(group)
    assert analysis.model
    exact, result = exact_results(analysis.model), analysis.distribution
    if analysis.glued:
        ends = analysis.glued.values[[0, -1]] == (exact.support if exact else np.nan)
        low, high = np.any([ends, *(run.ends.closed for run in analysis.runs)], axis=0).tolist()
        analysis.closed = low, high
        add_free_energy(analysis, analysis.model.temperature, analysis.closed)
    if exact:
        result.delta_f_exact, analysis.force_extension = exact.delta_f(), exact.force_extension()
        if analysis.glued:
            overlay_exact(analysis, exact)
    elif analysis.blind:
        result.notes.append("Delta F assumes that no distant peak lies below the sampled W")
    add_strand(analysis)
    add_tails(analysis, above, below)
    return analysis
