"""The exact results of the built-in models, in the form that a report needs."""

from abc import ABC, abstractmethod

import numpy as np

from zipper_mpi.errors import InputError, require
from zipper_mpi.models.base import Model
from zipper_mpi.models.hairpin.model import HairpinModel
from zipper_mpi.models.zipper.model import ZipperModel
from zipper_mpi.models.zipper.trajectory import process_of
from zipper_mpi.settings.memory import require_memory

from .equilibrium import length_mean, length_variance
from .hairpin import pull_free_energy
from .infinite import log_infinite_chain, why_no_residue_sum
from .inversion import log_bins
from .transfer import biased_lengths
from .work import free_energy_change, log_work_distribution


class Exact(ABC):
    """What a report can lay over a model's samples. InputError says why a curve is left out."""

    support: tuple[float, float]  # of the value, W / unit

    @abstractmethod
    def delta_f(self) -> float: ...

    @abstractmethod
    def lengths(self, tilt: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """At each step, under the bias e^(tilt * value): the control, and L's mean and spread."""

    def log_p(self, last: int) -> np.ndarray:
        """ln P(k) for k = 0..last, if the values are whole numbers."""
        raise InputError("none is known for whole numbers")

    def log_p_infinite(self, k: np.ndarray) -> np.ndarray | None:
        """The same for an infinite chain, if the model has such a limit."""
        return None

    def log_between(self, edges: np.ndarray) -> np.ndarray:
        """ln P(edges[i] <= value < edges[i + 1]) of a continuous value, for ascending finite edges.

        It is -inf for a bin that no path can reach, and NaN where it is not known to about 1e-3.
        """
        raise InputError("none is known for bins")

    def force_extension(self) -> dict[str, np.ndarray]:
        """The columns of force_extension.csv, if the report is to have one."""
        return {}


class ExactZipper(Exact):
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

    def lengths(self, tilt: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        zipper = self.zipper
        if zipper.moves_per_step:
            return zipper.forces, *biased_lengths(process_of(zipper), tilt)
        forces = zipper.forces + tilt * zipper.temperature / 2  # the bias acts as a force does
        return zipper.forces, length_mean(zipper, forces), np.sqrt(length_variance(zipper, forces))

    def force_extension(self) -> dict[str, np.ndarray]:
        if self.zipper.uniform:
            return {}
        forces = np.linspace(self.zipper.f_start, self.zipper.f_end, 401)
        spread = np.sqrt(length_variance(self.zipper, forces))
        return {"f": forces, "L_mean": length_mean(self.zipper, forces), "L_std": spread}


class ExactHairpin(Exact):
    def __init__(self, model: HairpinModel) -> None:
        self.pull, self.process = model.pull, model.pull.process()
        self.support = self.process.bounds

    def delta_f(self) -> float:
        return pull_free_energy(self.pull)

    def log_between(self, edges: np.ndarray) -> np.ndarray:
        require_memory(8 * self.process.steps * self.process.size**2, "the exact P(W)")
        return log_bins(self.process, np.asarray(edges, float))

    def lengths(self, tilt: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The control is the force in pN or the trap's position in nm; lengths are open pairs."""
        return self.pull.controls[:-1], *biased_lengths(self.process, tilt)


def exact_results(model: Model) -> Exact | None:
    if isinstance(model, ZipperModel):
        return ExactZipper(model)
    return ExactHairpin(model) if isinstance(model, HairpinModel) else None
