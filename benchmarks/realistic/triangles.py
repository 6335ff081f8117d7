"""The number of triangles in an Erdős-Rényi graph."""

import numpy as np

NODES, EDGE_CHANCE = 40, 0.12
N_RANDOM = NODES * (NODES - 1) // 2
WORK_UNIT = 1


def work(xi: np.ndarray) -> float:
    linked, pair, triangles = np.zeros((NODES, NODES), np.bool_), 0, 0
    for i in range(NODES):
        for j in range(i):
            if xi[pair] < EDGE_CHANCE:
                linked[i, j] = True
                for k in range(j):
                    if linked[i, k] and linked[j, k]:
                        triangles += 1
            pair += 1
    return triangles
