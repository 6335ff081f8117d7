"""The hairpin as a model. Its work is in kT."""

from collections.abc import Callable
from dataclasses import replace

from zipper_mpi.engine.kernel import Kernel
from zipper_mpi.errors import require
from zipper_mpi.settings.flags import Given, flags_of, spelled
from zipper_mpi.settings.stored import Stored, first_difference

from ..base import Labels, Memory, Model
from ..process import chain_bytes
from .flags import USUAL_ATTEMPT_RATE, Conditions, Pulling, read_pulling
from .molecule import HIGHEST_FORCE, Pull
from .strand import DERIVED, completed, doubts, folded, molecule_of, read_conditions
from .structure import Stem

SPAN = 6  # pN on each side of F_1/2, if no forces are given


class HairpinModel(Model):
    """Its physics holds the energies and elastic constants too, so a run file needs no tables."""

    TITLE = "a real hairpin (also takes --steps, and --f-start and --f-end in pN, around F_1/2)"
    CHOSEN_BY, FLAGS = "hairpin", (Conditions, Pulling)
    STATES = "lengths"
    temperature = 1.0

    def __init__(self, physics: Stored) -> None:
        names = [*flags_of(*self.FLAGS), *DERIVED]
        self._physics = {name: physics[name] for name in names if physics.get(name) is not None}
        self.molecule, self.stem = molecule_of(physics), Stem(completed(physics)["structure"])
        self.pulling = Pulling(**{n: physics[n] for n in flags_of(Pulling) if n in physics})
        rate, lifetime = self.pulling.attempt_rate, self.pulling.lifetime
        self.pull = Pull(
            self.molecule,
            f_start=physics["f_start"],
            f_end=physics["f_end"],
            steps=self.pulling.steps,
            stiffness=self.pulling.trap_stiffness,
            pace=self.pulling.pace,
            attempt_rate=self.molecule.attempts_per_life() / lifetime if lifetime else rate,
        )
        control = "position of the trap / nm" if self.pull.stiffness else "force / pN"
        self.labels = Labels(_title(physics, self.pull), work="work $W$ / $kT$", control=control)

    @classmethod
    def from_flags(cls, given: Given) -> "HairpinModel":
        conditions, pulling = read_conditions(given), read_pulling(given)
        return cls._pulled(folded(conditions), pulling)

    @classmethod
    def continuing(cls, given: Given, earlier: Callable[[], Stored]) -> "HairpinModel":
        """A run continues with its stored structure and energies, even if the tables changed."""
        if cls.CHOSEN_BY not in (physics := earlier()):
            return cls.from_flags(given)
        conditions, pulling, kept = read_conditions(given), read_pulling(given), completed(physics)
        asked = replace(conditions, structure=conditions.structure or kept["own_structure"])
        for name, value in vars(asked).items():
            there = "not set" if kept[name] is None else kept[name]
            require(
                kept[name] == value,
                f"--output holds a run with another {spelled(name)} ({there} there); choose "
                "another --output, or add --overwrite to replace it",
            )
        return cls._pulled(physics, pulling)

    @classmethod
    def _pulled(cls, physics: Stored, pulling: Pulling) -> "HairpinModel":
        middle = float(round(physics.get("f_half") or molecule_of(physics).f_half))
        start = max(middle - SPAN, 0.0) if pulling.f_start is None else pulling.f_start
        end = min(middle + SPAN, HIGHEST_FORCE) if pulling.f_end is None else pulling.f_end
        require(  # or the work would be lost in the rounding of the free energies
            abs(end - start) >= 1e-3,
            f"--f-start {start:g} and --f-end {end:g} must differ by at least 0.001 pN",
        )
        pulling = replace(pulling, f_start=start, f_end=end)
        if pulling.pace and not pulling.lifetime:
            pulling = replace(pulling, attempt_rate=pulling.attempt_rate or USUAL_ATTEMPT_RATE)
        return cls({**physics, **vars(pulling)})

    @classmethod
    def restore(cls, physics: Stored) -> "HairpinModel":
        return cls(physics)

    def physics(self) -> Stored:
        return self._physics

    def kernel_name(self, asked: str) -> str:
        require(not asked, f"--kernel {asked} cannot be combined with --hairpin")
        return "trajectory"

    def memory(self, name: str) -> Memory:
        pairs = self.molecule.pairs
        sizes = chain_bytes(pairs + 1, self.pull.steps, pairs)
        return Memory(*sizes, 8, "this --hairpin and these --steps")

    def kernel(self, name: str, given: Given) -> Kernel:
        from ..paths import PathKernel

        chain = PathKernel(self.pull.process(), unit=1.0, lattice=False)
        chain.remark = "; also, ".join(self.warnings(given))
        return chain

    def warnings(self, given: Given) -> list[str]:
        """The doubts about the molecule, and what had to be guessed as these flags leave it out."""
        found = doubts(self._physics)
        if not (given.get("polymer") or {"T", "U"} & set(self._physics["hairpin"])):
            found.append("the strand has neither T nor U, and is taken for DNA; set --polymer")
        if self.pull.pace and not (given.get("attempt_rate") or given.get("lifetime")):
            life = self.molecule.attempts_per_life() / USUAL_ATTEMPT_RATE
            found.append(
                f"the attempt rate is a guess, {USUAL_ATTEMPT_RATE:g} a second, which gives a "
                f"lifetime of {life:.2g} s at F_1/2; set --lifetime or --attempt-rate"
            )
        return found

    def is_reversed_by(self, other: Model) -> bool:
        start, end = self.pull.f_start, self.pull.f_end
        reverse = {**self._physics, "f_start": end, "f_end": start}
        return end > start and not first_difference(reverse, other.physics())


def molecule_title(physics: Stored) -> str:
    """The molecule and its buffer, for a plot."""
    physics = completed(physics)
    stem, scale = Stem(physics["structure"]), physics["energy_scale"]
    return (
        f"{physics['polymer'].upper()}, {len(stem.pairs)} pairs, loop of {stem.loop}, "
        f"{physics['celsius']:g} °C, {physics['salt']:g} M"
    ) + (f", energies × {scale:.2f}" if physics["f_half"] else "")


def _title(physics: Stored, pull: Pull) -> str:
    trap = f", trap of {pull.stiffness:g} pN/nm" if pull.stiffness else ""
    pace = f"{pull.pace:g} {'nm' if trap else 'pN'}/s" if pull.pace else "quasistatic"
    forces = rf"${pull.f_start:g} \to {pull.f_end:g}$ pN"
    return f"{molecule_title(physics)}\n{forces}{trap}, {pace}"
