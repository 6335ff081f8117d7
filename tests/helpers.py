"""What several test files share."""

import itertools
import os
import subprocess
import sys
import time
import types
from dataclasses import fields, is_dataclass
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy import stats

import zipper_mpi
from zipper_mpi.engine.kernel import run_replicas
from zipper_mpi.models.function.moves.state import states_at
from zipper_mpi.numerics.autocorrelation import integrated_time
from zipper_mpi.numerics.bias import Bias
from zipper_mpi.numerics.streams import new_stream

ROOT = Path(__file__).parent.parent
BIN = Path(sys.executable).parent
RUN_LD = [sys.executable, str(ROOT / "run_ld.py")]
SMALL = {"sites": 12, "steps": 30, "depth": 20, "rungs": 16, "samples": 3000, "seed": 1}
LIMIT = 4.5  # standard errors; chance exceeds it once in 150,000
# A model whose second route takes over near 10^-5.
ROUTES = """
from scipy.special import ndtri
N_RANDOM = 3
def work(xi):
    return max(-ndtri(xi[0]), -3 * ndtri(xi[1]) - 8)
"""


def flags(**options):
    return [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]


def mpirun(ranks):
    return [str(BIN / "mpirun"), "-n", str(ranks)]


def execute(command, timeout=240, **settings):
    return subprocess.run(
        list(map(str, command)), capture_output=True, text=True, timeout=timeout, **settings
    )


def sample(path, model=None, **options):
    assert zipper_mpi.run(model, output=path, quiet=True, **options).complete
    return path


def samples_of(path):
    with h5py.File(path, "r", locking=False) as file:
        return file["samples/work"][()]


def table_of(run):
    """The samples that all rungs have, a column for each."""
    return np.array([rung.samples[: run.count] for rung in run.rungs]).T


def tilts_of(rungs):
    return np.array([rung.bias.tilt for rung in rungs])


def same_samples(one, other):
    return np.array_equal(samples_of(one), samples_of(other))


def leaves(value, path=()):
    """Each plain value or array within nested records, with the fields and keys that lead to it."""
    if is_dataclass(value):
        name = type(value).__name__
        value = {f"{name}.{field.name}": getattr(value, field.name) for field in fields(value)}
    if not isinstance(value, list | dict):
        yield path, value
        return
    for key, item in value.items() if isinstance(value, dict) else enumerate(value):
        yield from leaves(item, (*path, key))


def differences(one, other):
    """The paths at which two records differ, in a value or in the shape or type of an array.

    PYTHONHASHSEED is only a record of how the job was started.
    """
    a, b = ({p: v for p, v in leaves(x) if "Signature.hash_seed" not in p} for x in (one, other))

    def same(x, y):
        x, y = np.asarray(x), np.asarray(y)
        alike = x.dtype == y.dtype and np.array_equal(x, y, equal_nan=x.dtype.kind == "f")
        return alike or x.size == y.size == 0

    return [p for p in a | b if p not in a or p not in b or not same(a[p], b[p])]


def wait_for(condition, timeout=120):
    until = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < until, "timed out"
        time.sleep(0.02)
    return result


def need(available, what):
    """Skip without a cluster tool, except where all of them are required."""
    if not available:
        (pytest.fail if os.environ.get("ZIPPER_REQUIRE_CLUSTER") else pytest.skip)(f"needs {what}")


def mutant(module, old, new):
    """A copy of a module with one piece of its source replaced, compiled without a cache."""
    source = Path(module.__file__).read_text()
    assert old in source
    copy = types.ModuleType(module.__name__)
    copy.__package__ = module.__package__
    source = source.replace(old, new).replace("@compiled", "@__import__('numba').njit")
    exec(compile(source, "<mutant>", "exec"), copy.__dict__)
    return copy


def chain_values(chain, bias, count, moves=2, seed=1):
    stream = new_stream(seed)
    state = chain.init(0, stream)
    tuning = chain.tune(bias if isinstance(bias, Bias) else Bias(bias), state, stream)
    replica = state[None], stream[None], np.zeros(1)
    return run_replicas(chain, *replica, tuning, moves, count + 200)[0][0, 200:]


def largest_score(values, cuts, exact_cdf):
    """The largest distance of the share of values <= each cut from its exact value, in errors."""
    scores = []
    for cut, exact in zip(cuts, exact_cdf, strict=True):
        below = (values <= cut) * 1.0
        error = np.sqrt(exact * (1 - exact) * integrated_time(below) / len(values))
        scores.append(abs(below.mean() - exact) / error)
    return max(scores)


def lattice_score(values, log_p, tilt=0.0):
    """`largest_score` against P(k) e^(tilt k), at every k that is not in a far tail."""
    logs = log_p + tilt * np.arange(len(log_p))
    cdf = np.cumsum(np.exp(logs - np.logaddexp.reduce(logs)))
    cuts = np.flatnonzero((cdf > 0.005) & (cdf < 0.995))
    cuts = cuts[:: len(cuts) // 25 + 1]
    return largest_score(values, cuts, cdf[cuts])


def continuous_score(values, law):
    levels = np.array([0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99])
    return largest_score(values, law.ppf(levels), levels)


def fits(counts, chances):
    """Pearson's test for independent draws, at the level of LIMIT."""
    expected = counts.sum() * chances
    rare = expected < 10
    counts, expected = (np.append(x[~rare], x[rare].sum()) for x in (counts, expected))
    chi2 = ((counts - expected) ** 2 / np.maximum(expected, 1)).sum()
    return stats.chi2.sf(chi2, len(counts) - 1) > 2 * stats.norm.sf(LIMIT)


def enumerate_states(bindings, force, temperature):
    """Bonds, L, energy and Boltzmann weight of every configuration, from the definition."""
    bonds = np.array(list(itertools.product([0, 1], repeat=len(bindings))))
    lengths = np.where(bonds.any(axis=1), bonds.argmax(axis=1), len(bindings))
    energies = -bonds @ np.array(bindings, float) - 2 * force * lengths
    return bonds, lengths, energies, np.exp(-energies / temperature)


def random_states(evaluator, count, seed=0):
    z = np.random.default_rng(seed).normal(size=(count, evaluator.size))
    return states_at(z, evaluator.own)


def values_of(evaluator, states):
    return evaluator.values(states, np.arange(len(states)))
