"""-ln of the transmission through a disordered wire: Anderson's model, by transfer matrices."""

import math

import numpy as np

N_RANDOM = 400  # sites
DISORDER, WAVE_NUMBER = 1.5, 1.2


def work(xi: np.ndarray) -> float:
    cosine, sine = math.cos(WAVE_NUMBER), math.sin(WAVE_NUMBER)
    here, before = complex(1, 0), complex(cosine, sine)
    for u in xi:
        here, before = (2 * cosine - DISORDER * (u - 0.5)) * here - before, here
    incoming = abs(here - complex(cosine, sine) * before) / (2 * sine)
    return 2 * math.log(incoming)
