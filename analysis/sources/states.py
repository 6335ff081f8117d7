"""The kept states of runs, with their weights."""

import numpy as np

from zipper_mpi.engine.types import Run

from ..gluing.states import BLOCKS, States, log_weights


def _padded(states: np.ndarray, width: int) -> np.ndarray:
    missing = width - states.shape[1]
    return np.pad(states, ((0, 0), (0, missing))) if missing else states


def states_of(runs: list[Run], log_z: list[float | None]) -> States | None:
    """`log_z` lists the rungs of all runs, with None beyond a gap. None if no state is left."""
    offsets, first, parts = np.array(log_z, float), 0, []
    for run in runs:
        kept = run.kept
        burn_in = run.burn_in(len(run.samples))  # files before format 4 hold states from it
        if (ours := np.isfinite(offsets[first + kept.rungs]) & (kept.rounds >= burn_in)).any():
            rounds, rungs = kept.rounds[ours], kept.rungs[ours]
            states = kept.states if ours.all() else kept.states[ours]
            block = (rounds - burn_in) * BLOCKS // (len(run.samples) - burn_in)
            observed = {name: column[ours] for name, column in kept.observed.items()}
            parts.append((states, run.samples[rounds, rungs] * 1.0, first + rungs, block, observed))
        first += len(run.tilts)
    if not parts:
        return None
    width = max(part[0].shape[1] for part in parts)  # a simulation's differs from run to run
    parts = [(_padded(part[0], width), *part[1:]) for part in parts]
    *columns, observations = zip(*parts, strict=True)
    states, values, rungs, block = (c[0] if len(c) == 1 else np.concatenate(c) for c in columns)
    biases = np.concatenate([run.biases for run in runs])
    weights = log_weights(values, biases, offsets, np.bincount(rungs, minlength=first))
    names = [name for name in observations[0] if all(name in one for one in observations)]
    observed = {name: np.concatenate([one[name] for one in observations]) for name in names}
    return States(states, runs[0].unit * values + 0.0, weights, block, observed)
