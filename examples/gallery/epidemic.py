"""How many people an SIR epidemic reaches. A deep valley parts the small ones from the large."""

import numpy as np

PEOPLE = 200
R0 = 2.5
N_RANDOM = 2 * PEOPLE
WORK_UNIT = 1


def work(xi: np.ndarray) -> float:
    cases, recovered = 1, 0
    for u in xi:  # each event is an infection or a recovery
        pressure = R0 * (PEOPLE - cases) / PEOPLE
        if u * (1 + pressure) < pressure:
            cases += 1
        else:
            recovered += 1
        if recovered == cases:
            break
    return cases
