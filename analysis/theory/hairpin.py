"""A hairpin in equilibrium: in piconewtons, nanometres and kT."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from zipper_mpi.models.hairpin.molecule import Molecule, Pull, boltzmann

Columns = dict[str, np.ndarray]


@dataclass(frozen=True)
class Equilibrium:
    """The numbers of summary.json, and the columns of the two tables."""

    f_half_pn: float  # the force at which it is fully open half of the time
    delta_x_nm: float  # from closed to open, at F_1/2
    delta_g_kt: float  # the same without force
    delta_x_mean_nm: float  # from the mean of the folded states, which fray, to the open one
    barrier_kt: float  # from the lowest folded state to the highest one beyond it, at F_1/2
    delta_f_kt: float  # of the pull
    landscape: Columns
    force_extension: Columns


def equilibrium(pull: Pull) -> Equilibrium:
    molecule = pull.molecule
    stretch = molecule.stretch(molecule.f_half)
    energies, extensions = molecule.free_energy(stretch), molecule.extension(stretch)
    lowest, unloaded = energies[:-1].argmin(), np.append(0, molecule.costs.cumsum())
    return Equilibrium(
        f_half_pn=molecule.f_half,
        delta_x_nm=float(extensions[-1] - extensions[0]),
        delta_g_kt=float(unloaded[-1]),
        delta_x_mean_nm=float(extensions[-1] - boltzmann(energies[:-1]) @ extensions[:-1]),
        barrier_kt=float(energies[lowest:].max() - energies[lowest]),
        delta_f_kt=pull_free_energy(pull),
        landscape={
            "open_pairs": np.arange(molecule.pairs + 1),
            "extension_nm": extensions,
            "g_at_f_half_kt": energies - energies[0],
            "g_at_zero_force_kt": unloaded,
            "free_bases": molecule.free_bases,
        },
        force_extension=_force_extension(molecule, pull),
    )


def pull_free_energy(pull: Pull) -> float:
    """Delta F = -ln[Z(last control) / Z(first control)], in kT and at any speed."""
    start, end = logsumexp(-pull.free_energies[[0, -1]], axis=1)
    return float(start - end)


def _force_extension(molecule: Molecule, pull: Pull) -> Columns:
    """At each control: the means, and what the closed and the open hairpin alone would give."""
    chances, extensions = boltzmann(pull.free_energies), molecule.extension(pull.stretches)
    forces = np.broadcast_to(molecule.force(pull.stretches), chances.shape)
    trap = {
        "trap_nm": pull.controls,
        "force_closed_pn": forces[:, 0],
        "force_open_pn": forces[:, -1],
    }
    return {
        "force_pn": (chances * forces).sum(axis=1) if pull.stiffness else pull.controls,
        "extension_nm": (chances * extensions).sum(axis=1),
        "extension_closed_nm": extensions[:, 0],
        "extension_open_nm": extensions[:, -1],
        "open_pairs": chances @ np.arange(molecule.pairs + 1),
        "p_open": chances[:, -1],
        **(trap if pull.stiffness else {}),
    }
