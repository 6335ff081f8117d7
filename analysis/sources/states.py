"""The kept states of runs, with their weights."""

import math

import numpy as np

from zipper_mpi.engine.samples import Samples, stacked

from ..gluing.states import BLOCKS, States, log_weights


def states_of(runs: list[Samples], log_z: list[float | None]) -> States | None:
    """`log_z` lists the rungs of all runs, with None beyond a gap. None if no state is left."""
    if not runs:
        return None
    names = [name for name in runs[0].observables if all(name in r.observables for r in runs)]
    rungs, parts = [(run, rung) for run in runs for rung in run.rungs], []
    for (run, rung), offset in zip(rungs, log_z, strict=False):
        burn_in = run.burn_in(len(rung.samples))  # files before format 4 hold states from it
        ours = slice(np.searchsorted(rung.kept_at, burn_in), None)
        if offset is not None and math.isfinite(offset) and len(places := rung.kept_at[ours]):
            block = (places - burn_in) * BLOCKS // (len(rung.samples) - burn_in)
            observed = rung.observed[ours][:, [run.observables.index(name) for name in names]]
            parts.append(
                (rung.bias, offset, rung.kept[ours], rung.samples[places], block, observed)
            )
    if not parts:
        return None
    biases, offsets, states, series, blocks, observations = map(list, zip(*parts, strict=True))
    values = np.concatenate(series, dtype=float)
    weights = log_weights(values, biases, np.array(offsets), [len(one) for one in series])
    by_name = dict(zip(names, np.concatenate(observations).T, strict=True))
    work = runs[0].unit * values + 0.0
    return States(stacked(states, 0), work, weights, np.concatenate(blocks), by_name)
