"""The paper's algorithm as written: after each proposal, all N N_s sites are simulated again."""

import math

import numpy as np

from zipper_mpi.numerics.compiling import compiled


@compiled
def simulate(xi: np.ndarray, opens: np.ndarray, zipped_open: float, bonds: np.ndarray) -> int:
    """Draw the whole configuration of every step from xi, and return k."""
    k = 0
    for m in range(len(xi)):
        site, sites = 0, xi.shape[1]
        while site < sites and xi[m, site] < opens[m, site]:
            bonds[m, site] = False
            site += 1
        k += site
        for i in range(site, sites):
            bonds[m, np.uint64(i)] = i == site or xi[m, np.uint64(i)] >= zipped_open
    return k


@compiled
def advance(
    xi: np.ndarray,
    opens: np.ndarray,
    zipped_open: float,
    tilt: float,
    redrawn: int,
    generator: np.random.Generator,
    values: np.ndarray,
    literally: bool,
) -> float:
    """Make a Monte Carlo step for each of `values`, and return the acceptance.

    With `literally` false, the same chain simulates only the steps that changed. That is how its
    autocorrelation time can be measured in seconds rather than in hours.
    """
    steps, sites = xi.shape
    bonds, flat = np.empty(xi.shape, np.bool_), xi.reshape(-1)
    places, old = np.empty(redrawn, np.int64), np.empty(redrawn)
    k, accepted = simulate(xi, opens, zipped_open, bonds), 0
    lengths = np.array([_length(xi, opens, m) for m in range(steps)])
    old_lengths = np.empty(redrawn, np.int64)
    for step in range(len(values)):
        new = k
        for j in range(redrawn):
            place = places[j] = int(generator.random() * len(flat))
            old[j], flat[place] = flat[place], generator.random()
            m = place // sites
            old_lengths[j] = lengths[m]
            if not literally and place - m * sites <= lengths[m]:
                lengths[m] = _length(xi, opens, m)
                new += lengths[m] - old_lengths[j]
        if literally:
            new = simulate(xi, opens, zipped_open, bonds)
        if generator.random() < math.exp(min(0.0, tilt * (new - k))):
            k, accepted = new, accepted + 1
        else:
            for j in range(redrawn - 1, -1, -1):
                flat[places[j]], lengths[places[j] // sites] = old[j], old_lengths[j]
        values[step] = k
    return accepted / len(values)


@compiled
def _length(xi: np.ndarray, opens: np.ndarray, m: int) -> int:
    site = 0
    while site < xi.shape[1] and xi[m, site] < opens[m, site]:
        site += 1
    return site
