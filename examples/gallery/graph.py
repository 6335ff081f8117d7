"""The largest component of an Erdos-Renyi graph below its percolation threshold."""

import numpy as np

NODES = 30
DEGREE = 0.5
N_RANDOM = NODES * (NODES - 1) // 2
WORK_UNIT = 1


def work(xi: np.ndarray) -> float:
    parent, size, edge = np.arange(NODES), np.ones(NODES), 0
    for i in range(NODES):
        for j in range(i):
            if xi[edge] < DEGREE / NODES:
                a, b = i, j
                while parent[a] != a:
                    a = parent[a]
                while parent[b] != b:
                    b = parent[b]
                if a != b:
                    parent[a] = b
                    size[b] += size[a]
            edge += 1
    return size.max()
