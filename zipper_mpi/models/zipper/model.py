"""The zipper as a model: its flags, its chains and its labels."""

import math
from dataclasses import dataclass, replace

import numpy as np

from zipper_mpi.engine.kernel import Kernel
from zipper_mpi.errors import require
from zipper_mpi.settings.flags import (
    Given,
    blaming,
    checked,
    exclude,
    flag,
    flags_of,
    not_negative,
    read,
    spelled,
    text,
)
from zipper_mpi.settings.stored import Stored
from zipper_mpi.text.lists import read_list, read_sequence

from ..base import Labels, Memory, Model
from ..process import chain_bytes
from .physics import Zipper, steepest_slope


def _letters(name: str, value: object) -> str:
    given = text(name, value)
    with blaming(name):
        return read_sequence(given)


def _energies(name: str, value: object) -> np.ndarray:
    path = text(name, value)
    with blaming(name):
        return read_list(path)


@dataclass(frozen=True, kw_only=True)
class Bases:
    """Two ways to give each site a binding energy of its own."""

    sequence: str = flag(
        _letters, "SEQ", "DNA or RNA letters from the pulled end, or a FASTA file", "", "text"
    )
    binding_at: float = flag(not_negative, "J", "energy of A, T and U in a sequence (1)", 1.0)
    binding_gc: float = flag(not_negative, "J", "energy of G and C in a sequence (1.5)", 1.5)
    binding_file: np.ndarray | None = flag(
        _energies, "FILE", "one binding energy a site, which may be negative", kind="text"
    )


class ZipperModel(Model):
    STATES = "lengths"
    TITLE, CHOSEN_BY, FLAGS = "the zipper", "", (Zipper, Bases)

    def __init__(self, bases: Bases, pull: Stored) -> None:
        if bases.sequence:
            energies = [bases.binding_gc if b in "GC" else bases.binding_at for b in bases.sequence]
            pull = {**pull, "binding": energies}
        elif bases.binding_file is not None:
            pull = {**pull, "binding": bases.binding_file}
        self.bases, self.zipper = bases, Zipper(**pull)
        self.temperature = self.zipper.temperature
        self.labels = Labels(_title(self.zipper), lattice="$k = -W / (2 f_0)$")

    @classmethod
    def from_flags(cls, given: Given) -> "ZipperModel":
        exclude(given, "sequence", "binding", "binding_file")
        exclude(given, "binding_file", "binding")
        for name in ("binding_at", "binding_gc"):
            wanted = given.get(name) is not None
            require(given.get("sequence") or not wanted, f"{spelled(name)} needs --sequence")
        require(
            not isinstance(given.get("binding"), list | tuple | np.ndarray),
            "--binding is one number; see --binding-file",
        )
        model = cls(read(Bases, given), checked(Zipper, given))
        sites = model.zipper.sites
        require(
            given.get("sites") in (None, sites),
            f"--sites {given.get('sites')} contradicts the {sites} sites of the sequence",
        )
        require(model.zipper.unit != 0, "--f-end equals --f-start, so no work is done")
        return model

    @classmethod
    def restore(cls, physics: Stored) -> "ZipperModel":
        bases, pull = (
            {n: physics[n] for n in flags_of(g) if n in physics} for g in cls.FLAGS[::-1]
        )
        return cls(Bases(**bases), pull)

    def physics(self) -> Stored:
        names = ["sequence", "binding_at", "binding_gc"] if self.bases.sequence else []
        names += ["binding_file"] * (self.bases.binding_file is not None)
        pull = {n: v for n, v in vars(self.zipper).items() if isinstance(v, int | float)}
        return {name: getattr(self.bases, name) for name in names} | pull

    def kernel_name(self, asked: str) -> str:
        zipper = self.zipper
        require(zipper.sites != math.inf, "--sites must be finite for a simulation")
        if not zipper.moves_per_step:
            return asked or "jump"
        require(asked != "paper", "--kernel paper cannot be combined with --moves-per-step")
        require(
            steepest_slope(zipper) * min(zipper.moves_per_step, zipper.sites) <= 600,
            "--moves-per-step is too large for this --temperature and --sites: the chances of one "
            "step's moves would span more than e^600",
        )
        return "trajectory"

    def memory(self, name: str) -> Memory:
        sites, steps, moves = self.zipper.sites, self.zipper.steps, self.zipper.moves_per_step
        cells = steps * (sites + 1)
        if moves:
            sizes = chain_bytes(sites + 1, steps, min(moves, sites))
        elif name == "paper":
            sizes = 40 * cells, 4 * cells
        else:
            sizes = (100 * steps, 40 * steps) if self.zipper.uniform else (40 * cells, 270 * steps)
        return Memory(*sizes, 4 if sites * steps < 2**31 else 8, "these --sites and --steps")

    def kernel(self, name: str, given: Given) -> Kernel:
        if name == "trajectory":
            from .trajectory import TrajectoryKernel

            return TrajectoryKernel(self.zipper)
        if name == "paper":
            from .kernels import PaperKernel

            return PaperKernel(self.zipper)
        from .jump import JumpKernel, RuggedJumpKernel

        return JumpKernel(self.zipper) if self.zipper.uniform else RuggedJumpKernel(self.zipper)

    def is_reversed_by(self, other: Model) -> bool:
        ours = self.zipper
        return (
            isinstance(other, ZipperModel)
            and ours.f_end > ours.f_start
            and replace(ours, f_start=ours.f_end, f_end=ours.f_start) == other.zipper
        )


def _title(zipper: Zipper) -> str:
    binding = f"$J = {zipper.binding:g}$" if zipper.uniform else "sequence"
    speed = f", $n = {zipper.moves_per_step}$" if zipper.moves_per_step else ""
    return (
        f"$N = {zipper.sites}$, $N_s = {zipper.steps}$, "
        rf"$f = {zipper.f_start:g} \to {zipper.f_end:g}$, $T = {zipper.temperature:g}$, "
        + binding
        + speed
    )
