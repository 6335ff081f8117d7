"""From the flags of a strand to what a run stores of it, and from that to the molecule.

An entry is not stored if `completed` can infer it. So a perfect DNA stem has the same entries as
in release 1.0, and its old and new runs can be pooled.
"""

from dataclasses import replace

import numpy as np

from zipper_mpi.errors import InputError, require
from zipper_mpi.settings.flags import Given, blaming, read
from zipper_mpi.settings.stored import Stored
from zipper_mpi.text.lists import read_strand

from .energies import ZERO_CELSIUS, Compound, kcal_per_kt, opening_costs
from .flags import Conditions
from .molecule import BOLTZMANN, Molecule
from .structure import FEWEST_PAIRS, SHORTEST_LOOP, Stem, pairs_of, single_stem

ELASTICITY = {  # nm
    "dna": {"persistence": 1.35, "base_length": 0.59, "diameter": 2.0},
    "rna": {"persistence": 0.75, "base_length": 0.665, "diameter": 2.0},
}
DERIVED = ("pair_energies", *ELASTICITY["dna"], "energy_scale", "own_structure", "own_gain")
MOST_BASES = 1000  # folding takes a time that grows with their cube
# The strand's own fold "differs much" from the structure given if
MOST_OTHER_PAIRS = 0.25  # more than this share of either's pairs is missing from the other, or
MOST_GAIN = 5.0  # it is lower by more kT than this, which leaves the given one under 1 %.
PLAUSIBLE_SCALE = 2.0  # no measured hairpin is this far from the tables


def read_conditions(given: Given) -> Conditions:
    """The flags, with the strand in its polymer's letters and any structure checked against it."""
    conditions = read(Conditions, given)
    require(given.get("hairpin") is not None, "--hairpin is missing")
    with blaming("--hairpin"):
        letters, dots = read_strand(conditions.hairpin)
        require(
            conditions.polymer or not {"T", "U"} <= set(letters),
            "the strand has both T and U; say which it is with --polymer rna or --polymer dna",
        )
        require(
            len(letters) >= 2 * FEWEST_PAIRS + SHORTEST_LOOP,
            f"{len(letters)} bases are too few for a hairpin; give the whole strand from 5' to 3'",
        )
        require(len(letters) <= MOST_BASES, f"{len(letters)} bases; the limit is {MOST_BASES}")
    polymer = conditions.polymer or _polymer_of(letters)
    letters = letters.replace(*("TU" if polymer == "rna" else "UT"))
    if dots := conditions.structure or dots:
        with blaming("--structure" if conditions.structure else "--hairpin"):
            dots = single_stem(letters, dots).dots
    return replace(conditions, hairpin=letters, polymer=polymer, structure=dots)


def _polymer_of(letters: str) -> str:
    return "rna" if "U" in letters else "dna"


def folded(conditions: Conditions) -> Stored:
    """The strand's entries: its flags, and all that the tables say of it."""
    letters, polymer, celsius = conditions.hairpin, conditions.polymer, conditions.celsius
    buffer = f"at --celsius {celsius:g} and --salt {conditions.salt:g}"
    tables = Compound(letters, polymer, celsius, conditions.salt)
    with blaming("--hairpin"):
        own, least = tables.ask("mfe")
    require(
        conditions.structure or "(" in own,
        f"--hairpin: {buffer} this {polymer.upper()} does not fold, so there is nothing to unzip",
    )
    try:
        stem = single_stem(letters, conditions.structure or own)
    except InputError as error:
        raise InputError(f"--hairpin: the strand's fold {error}") from None
    # Rounded, so that a run can continue on a machine whose logarithm differs in the last digit.
    costs = opening_costs(conditions, stem).round(8)
    entries = {"hairpin": letters, "celsius": celsius, "salt": conditions.salt}
    physics = {**entries, "pair_energies": costs, **ELASTICITY[polymer]}
    if polymer == "rna":
        physics["polymer"] = polymer
    if stem.dots != completed(physics)["structure"]:
        physics["structure"] = stem.dots
    if own != stem.dots:
        gain = round(tables.ask("eval_structure", stem.dots) - least, 2) / kcal_per_kt(celsius)
        physics |= {"own_structure": own, "own_gain": round(gain, 8)}
    molecule = molecule_of(physics)
    require(
        molecule.open_chance(np.zeros(1)) < 0.5,
        f"--hairpin: {buffer} {stem.dots} is mostly open without any force, so there is nothing "
        "to unzip",
    )
    if f_half := conditions.f_half:
        with blaming("--f-half"):
            scale = round(molecule.scale_for(f_half), 8)
        costs = (scale * costs).round(8)
        physics |= {"f_half": f_half, "energy_scale": scale, "pair_energies": costs}
    return physics


def completed(physics: Stored) -> Stored:
    """The physics with the entries that it only implies."""
    letters, pairs = physics["hairpin"], len(physics["pair_energies"])
    dots = physics.get("structure", "(" * pairs + "." * (len(letters) - 2 * pairs) + ")" * pairs)
    implied = {"polymer": _polymer_of(letters), "structure": dots, "own_structure": dots}
    return {**implied, "f_half": None, "energy_scale": 1.0, "own_gain": 0.0, **physics}


def molecule_of(physics: Stored) -> Molecule:
    return Molecule(
        costs=physics["pair_energies"],
        free_bases=Stem(completed(physics)["structure"]).free_bases,
        kt=BOLTZMANN * (physics["celsius"] + ZERO_CELSIUS),
        **{name: physics[name] for name in ELASTICITY["dna"]},
    )


def doubts(physics: Stored) -> list[str]:
    """Reasons to think that this is not the molecule in the user's experiment."""
    physics, found = completed(physics), []
    used, own = (set(pairs_of(physics[name])) for name in ("structure", "own_structure"))
    shared, gain, scale = len(used & own), physics["own_gain"], physics["energy_scale"]
    differs = shared < (1 - MOST_OTHER_PAIRS) * max(len(used), len(own)) or gain > MOST_GAIN
    if differs and gain >= 0:  # ViennaRNA can miss a lower one, with an internal loop of over 30
        found.append(
            f"the strand's own fold differs from the structure given: {physics['own_structure']} "
            f"is lower by {gain:.1f} kT, and has {shared} of its {len(used)} pairs"
        )
    if max(scale, 1 / scale) > PLAUSIBLE_SCALE:
        found.append(
            f"--f-half {physics['f_half']:g} scales the energies by {scale:.3f}, far more than the "
            "tables are known to err; check the strand, --polymer and the buffer"
        )
    return found


def strand_summary(physics: Stored) -> Stored:
    """What a report's summary says of the strand."""
    return {name: completed(physics)[name] for name in ("structure", "polymer", "energy_scale")}


def energy_notes(physics: Stored) -> list[str]:
    """How the energies differ from those that the tables give."""
    if scale := physics.get("energy_scale"):
        unscaled = replace(molecule_of(physics), costs=physics["pair_energies"] / scale).f_half
        return [
            f"--f-half scaled the energies by {scale:.3f}, which moves F_1/2 from {unscaled:.2f} "
            f"to {physics['f_half']:g} pN"
        ]
    if "U" in physics["hairpin"] and "polymer" not in physics:
        return ["this run keeps the stem and RNA energies of release 1.0; a new run's differ"]
    return []
