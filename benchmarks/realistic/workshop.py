"""The longest time that a job spends in a line of three stations, of which the last may rework."""

import numpy as np

JOBS = 120
ARRIVAL_RATE, REWORK = 0.6, 0.1


def simulate(rng: np.random.Generator) -> float:
    arrival = cut = welded = painted = longest = 0.0
    for _ in range(JOBS):
        arrival += rng.exponential(1 / ARRIVAL_RATE)
        cut = max(cut, arrival) + rng.exponential(1.0)
        welded = max(welded, cut) + rng.uniform(0.5, 1.5)
        coats = 2 if rng.random() < REWORK else 1
        painted = max(painted, welded) + coats * rng.weibull(2.0)
        longest = max(longest, painted - arrival)
    return longest
