"""The longest increasing subsequence of a random permutation, by patience sorting."""

import numpy as np

N_RANDOM = 30
WORK_UNIT = 1


def work(xi: np.ndarray) -> float:
    tops, piles = np.empty(N_RANDOM), 0
    for card in xi:
        pile = int(np.searchsorted(tops[:piles], card))
        tops[pile] = card
        piles = max(piles, pile + 1)
    return piles
