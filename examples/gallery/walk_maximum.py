"""The highest point of a simple random walk."""

import numpy as np

N_RANDOM = 100
WORK_UNIT = 1


def work(xi: np.ndarray) -> float:
    height = record = 0
    for u in xi:
        height += 1 if u < 0.5 else -1
        record = max(record, height)
    return record
