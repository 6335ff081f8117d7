"""The largest fall of a log price from its peak within a year, in Heston's model of volatility."""

import math

import numpy as np

DAYS = 250
DRIFT, REVERSION, USUAL_VARIANCE, NOISE, CORRELATION = 0.05, 3.0, 0.04, 0.4, -0.7


def simulate(rng: np.random.Generator) -> float:
    dt, variance = 1 / DAYS, USUAL_VARIANCE
    price = peak = fall = 0.0
    for _ in range(DAYS):
        shock = rng.normal()
        other = CORRELATION * shock + math.sqrt(1 - CORRELATION**2) * rng.normal()
        step = math.sqrt(max(variance, 0.0) * dt)
        price += (DRIFT - max(variance, 0.0) / 2) * dt + step * shock
        variance += REVERSION * (USUAL_VARIANCE - variance) * dt + NOISE * step * other
        peak = max(peak, price)
        fall = max(fall, peak - price)
    return fall
