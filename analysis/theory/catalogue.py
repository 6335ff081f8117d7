"""The table of models that have exact results."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from zipper_mpi.errors import require
from zipper_mpi.models.base import Model
from zipper_mpi.models.zipper.model import ZipperModel

from .equilibrium import length_mean, length_variance
from .residue import log_infinite_chain, why_no_residue_sum
from .work import free_energy_change, log_work_distribution


class Exact(Protocol):
    """What a report can lay over a model's samples. InputError says why a curve is left out."""

    support: tuple[float, float]  # of k = W / unit

    def delta_f(self) -> float: ...

    def log_p(self, last: int) -> np.ndarray:
        """ln P(k) for k = 0..last."""

    def log_p_infinite(self, k: np.ndarray) -> np.ndarray | None:
        """The same for an infinite chain, if the model has such a limit."""

    def force_extension(self) -> dict[str, np.ndarray]:
        """The columns of force_extension.csv, or none."""


class ExactZipper:
    def __init__(self, model: ZipperModel) -> None:
        self.zipper = model.zipper
        self.support = 0.0, float(self.zipper.sites * self.zipper.steps)

    def delta_f(self) -> float:
        return free_energy_change(self.zipper)

    def log_p(self, last: int) -> np.ndarray:
        return log_work_distribution(self.zipper, last)

    def log_p_infinite(self, k: np.ndarray) -> np.ndarray:
        reason = why_no_residue_sum(self.zipper)
        require(not reason, reason)
        return log_infinite_chain(self.zipper, k)

    def force_extension(self) -> dict[str, np.ndarray]:
        if self.zipper.uniform:
            return {}
        forces = np.linspace(self.zipper.f_start, self.zipper.f_end, 401)
        spread = np.sqrt(length_variance(self.zipper, forces))
        return {"f": forces, "L_mean": length_mean(self.zipper, forces), "L_std": spread}


EXACT: dict[type[Model], Callable[[Any], Exact]] = {
    ZipperModel: ExactZipper,
}


def exact_results(model: Model) -> Exact | None:
    return EXACT[type(model)](model) if type(model) in EXACT else None
