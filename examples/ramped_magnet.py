"""The work done on an open Ising chain while a field rises from zero, with kT = 1.

The first SPINS entries draw the bonds from equilibrium. Each rise but the last is followed by a
Metropolis sweep.
"""

import numpy as np

SPINS = 256
RISES = 10
COUPLING = 0.8
RISE = 0.1  # of the field
N_RANDOM = SPINS * RISES
WORK_UNIT = 2 * RISE


def work(xi: np.ndarray) -> float:
    spins, last = np.zeros(SPINS + 2), 1.0  # with an empty site at each end
    for site in range(SPINS):
        aligned = 1 / (1 + np.exp(-2 * COUPLING)) if site else 0.5
        last = spins[site + 1] = last if xi[site] < aligned else -last
    done = -RISE * spins.sum()
    for sweep in range(1, RISES):
        for site in range(SPINS):
            local_field = COUPLING * (spins[site] + spins[site + 2]) + RISE * sweep
            change = 2 * spins[site + 1] * local_field
            if change <= 0 or xi[sweep * SPINS + site] < np.exp(-change):
                spins[site + 1] *= -1
        done -= RISE * spins.sum()
    return done
