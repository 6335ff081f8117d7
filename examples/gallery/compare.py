"""A sampled law against its exact one."""

import runpy
from collections.abc import Mapping
from pathlib import Path

import mpmath as mp
import numpy as np

from zipper_mpi.analysis import Distribution

from . import laws

FOLDER = Path(__file__).parent
DEPTHS = {
    "two_routes": 40, "lognormal": 14, "epidemic": 10, "polymer": 50, "ising": 80,
    "condensation": 20, "graph": 30, "permutation": 40, "walk_maximum": 40, "series_system": 12,
}  # fmt: skip


def exact_rows(name: str, result: Distribution, **constants: object) -> np.ndarray:
    """The exact log10 P of each row. `constants` are those that --set has changed."""
    with mp.workdps(130):
        law = getattr(laws, name)(runpy.run_path(str(FOLDER / f"{name}.py")) | constants)
        if isinstance(law, Mapping):
            return np.log10([law[round(work)] for work in result.work])
        assert result.work_low is not None and result.work_high is not None
        below = {edge: law(edge) for edge in {*result.work_low, *result.work_high}}
        edges = zip(result.work_low, result.work_high, strict=True)
        return np.array([float(mp.log10(below[high] - below[low])) for low, high in edges])


def deviations(result: Distribution, exact: np.ndarray) -> np.ndarray:
    """Of the trusted rows with 30 counts or more, in standard errors."""
    rows = result.trusted & (result.count >= 30)
    return ((result.log10_p - exact) / np.maximum(result.log10_p_err, 1e-300))[rows]
