"""How near a mooring line comes to failure, by fatigue in many storms or by one ship's impact.

Fatigue rules the bulk. Far in the tail, a heavy and fast ship that meets a weak line does.
"""

import numpy as np

STORMS = 300


def simulate(rng: np.random.Generator) -> float:
    damage = 0.0
    for _ in range(STORMS):
        damage += rng.rayleigh(1.0) ** 2 / (4 * STORMS)  # Miner's rule
    mass, speed = rng.lognormal(0.0, 0.2), rng.weibull(2.0)
    strength = rng.lognormal(0.0, 0.1)
    return max(damage, 0.022 * mass * speed**2 / strength)
