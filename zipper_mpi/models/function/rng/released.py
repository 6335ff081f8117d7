"""Runs of format 3 and before took some draws from numpy's own samplers, and go on doing so."""

from functools import partial
from typing import Any

import numpy as np

from .generator import StateGenerator
from .tape import BITS

_FROM_NUMPY = (
    *("f", "vonmises", "wald", "noncentral_chisquare", "noncentral_f"),
    *("hypergeometric", "multivariate_hypergeometric", "logseries", "zipf"),
)
_SMALL_ALPHA = 0.1  # so did Dirichlet draws whose parameters were all below this


def draw_as_released(rng: StateGenerator) -> StateGenerator:
    def dirichlet(alpha: Any, size: Any = None) -> Any:
        kind = np.random.Generator if np.max(alpha) < _SMALL_ALPHA else StateGenerator
        return kind.dirichlet(rng, alpha, size)

    methods = {name: partial(getattr(np.random.Generator, name), rng) for name in _FROM_NUMPY}
    vars(rng).update(methods, dirichlet=dirichlet, _uniform_for_bits=partial(rng._draw, BITS))
    return rng
