"""Swaps between neighbouring rungs: even pairs in even rounds, odd pairs in odd ones.

The strict alternation keeps a replica travelling in one direction (Okabe et al. 2001; Syed et al.
2021). Pair i is the rungs (i, i + 1).
"""

import math

import numpy as np

from ..numerics.compiling import compiled
from ..numerics.metropolis import bias_change
from .types import Purpose


def swap_coins(entropy: int, pairs: range, first_round: int, rounds: int) -> np.ndarray:
    """The uniform number of each pair in each round, shape (pairs, rounds).

    Each depends on the pair and the round alone, so two ranks can reach the same decision.
    """
    coins = np.zeros((len(pairs), rounds))
    for row, pair in zip(coins, pairs, strict=True):
        if pair >= 0:
            bits = np.random.PCG64(np.random.SeedSequence(entropy, spawn_key=(Purpose.SWAP, pair)))
            np.random.Generator(bits.advance(first_round)).random(out=row)
    return coins


@compiled
def swap_round(
    states: np.ndarray,
    values: np.ndarray,
    biases: np.ndarray,
    coins: np.ndarray,
    accepted: np.ndarray,
    now: int,
    first: int,
    end: int,
) -> None:
    """Offer every second pair in first..end-1 a swap of states, in round `now`.

    The chance is min(1, exp(b_i(x_j) - b_i(x_i) + b_j(x_i) - b_j(x_j))), for the biases b.
    """
    for i in range(first, end, 2):
        low, high = values[i], values[i + 1]
        gain = bias_change(biases[i], low, high) + bias_change(biases[i + 1], high, low)
        if coins[i, now] < math.exp(min(gain, 0.0)):
            accepted[now, i] = True
            lower, upper = states[i], states[i + 1]
            for word in range(len(lower)):
                lower[word], upper[word] = upper[word], lower[word]


@compiled
def follow_replicas(
    accepted: np.ndarray, replica_at: np.ndarray, heading: np.ndarray, round_trips: np.ndarray
) -> None:
    """Replay swaps, shape (rounds, pairs). A round trip is first rung, last rung, first rung."""
    for decisions in accepted:
        for pair in range(len(decisions)):
            lower, upper = replica_at[pair], replica_at[pair + 1]
            change = (upper - lower) * decisions[pair]
            replica_at[pair], replica_at[pair + 1] = lower + change, upper - change
        bottom, top = replica_at[0], replica_at[-1]
        round_trips[bottom] += heading[bottom] < 0
        heading[bottom] = 1
        if top != bottom and heading[top] > 0:
            heading[top] = -1
