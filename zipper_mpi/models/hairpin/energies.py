"""Nearest-neighbour free energies. docs/hairpin.md names the source of each table.

A term is (enthalpy in kcal/mol, entropy in cal/mol/K), at 1 mol/l of salt.
"""

import math

import numpy as np

from .strand import PARTNER, SHORTEST_LOOP, Strand

Term = tuple[float, float]
ZERO_CELSIUS, BODY = 273.15, 310.15  # K
GAS_CONSTANT = 1.987204e-3  # kcal/mol/K
SALT_ENTROPY = 0.368  # cal/mol/K for a stack, times ln(salt)

# Loops of 3 to 30 bases, in kcal/mol: free energies at 37 C. DNA's have no enthalpy.
DNA_LOOPS = (
    3.5, 3.5, 3.3, 4.0, 4.2, 4.3, 4.5, 4.6, 4.7, 5.0, 5.1, 5.1, 5.2, 5.3,
    5.4, 5.5, 5.6, 5.7, 5.8, 5.8, 5.9, 6.0, 6.1, 6.2, 6.2, 6.3, 6.3, 6.3,
)  # fmt: skip
RNA_LOOPS = (
    5.4, 5.6, 5.7, 5.4, 6.0, 5.5, 6.4, 6.5, 6.6, 6.7, 6.8, 6.9, 6.9, 7.0,
    7.1, 7.1, 7.2, 7.2, 7.3, 7.3, 7.4, 7.4, 7.5, 7.5, 7.5, 7.6, 7.6, 7.7,
)  # fmt: skip
RNA_LOOP_ENTHALPIES = (1.3, 4.8, 3.6, -2.9, 1.3, -2.9) + (5.0,) * 22

# By the base before the loop. Then by the loop's first and last base: AA, AC, AG, AU, CA, ... UU.
RNA_MISMATCHES = {
    "A": (-.3, -.5, -.3, -.5, -.1, -.2, -.1, -.2, -1.2, -.5, -1.1, -.5, -.1, -.3, -.1, -1.2),
    "C": (-1.5, -1.5, -1.4, -1.5, -1, -1.1, -1, -.8, -2.3, -1.5, -2.4, -1.5, -1, -1.4, -1, -2.1),
    "G": (-1.1, -1.5, -1.3, -1.5, -1.1, -.7, -1.1, -.5, -2.5, -1.5, -2.2, -1.5, -1.1, -1, -1.1,
          -1.6),
    "T": (-.5, -.3, -.5, -.3, -.2, -.1, -.2, 0, -1.5, -.3, -1.5, -.3, -.2, -.1, -.2, -.9),
}  # fmt: skip
RNA_MISMATCH_ENTHALPIES = {
    "A": (-.2, 5.7, .2, 5.7, 1.4, 9.7, 1.4, 3.4, -5.2, 5.7, .2, 5.7, 1.4, 8.3, 1.4, -3.8),
    "C": (-9.1, -5.6, -5.6, -5.6, -5.7, -3.4, -5.7, -2.7, -14, 5.6, -9.2, -5.6, -5.7, -5.3, -5.7,
          -14.4),
    "G": (-5.2, -4, -5.6, -4, -7.2, .5, -7.2, -4.2, -12.9, -4, -6.2, -4, -7.2, -.3, -7.2, -10.8),
    "T": (-.3, -2.6, -5.2, -2.6, -.6, -1.4, -.6, 1.9, -5.9, -2.6, -5.2, -2.6, -.6, 2.3, -.6, -.7),
}  # fmt: skip
# Biopython has an enthalpy of -0.7 here, which would make this one mismatch cost 5 kcal/mol. All
# others gain up to 1.3, and ViennaRNA's DNA table has this one gain 1.0, as -7.0 gives.
DNA_MISMATCH_CORRECTIONS = {"GG/CG": (-7.0, -19.2)}


def opening_costs(strand: Strand, celsius: float, salt: float) -> np.ndarray:
    """g_i in kT for each pair from the pulled end: its stack on the next, or for the last the loop.

    Each is -(enthalpy - T entropy) / RT.
    """
    from Bio.SeqUtils import MeltingTemp as tables  # only now, as no other model needs it

    stacks = tables.RNA_NN2 if strand.rna else tables.DNA_NN4
    terms = []
    for outer, inner in zip(strand.stem, strand.stem[1:], strict=False):
        key = f"{outer}{inner}/{PARTNER[outer]}{PARTNER[inner]}"
        enthalpy, entropy = stacks[key if key in stacks else key[::-1]]
        terms.append((enthalpy, entropy + SALT_ENTROPY * math.log(salt)))

    closing, first, last = strand.stem[-1], strand.loop[0], strand.loop[-1]
    if len(strand.loop) == SHORTEST_LOOP:  # too tight for its bases to stack on the stem
        end = stacks["init_A/T" if closing in "AT" else "init_G/C"]
    elif strand.rna:
        place = 4 * "ACGT".index(first) + "ACGT".index(last)
        end = _term(RNA_MISMATCHES[closing][place], RNA_MISMATCH_ENTHALPIES[closing][place])
    else:  # the table lacks ends that could pair, which only a loop of four can have
        mismatches = tables.DNA_TMM1 | DNA_MISMATCH_CORRECTIONS
        end = mismatches.get(f"{closing}{first}/{PARTNER[closing]}{last}", (0, 0))
    loop = _loop(strand)
    terms.append((loop[0] + end[0], loop[1] + end[1]))

    kelvin = celsius + ZERO_CELSIUS
    return np.array(terms) @ [-1, kelvin / 1000] / (GAS_CONSTANT * kelvin)


def _loop(strand: Strand) -> Term:
    place = len(strand.loop) - SHORTEST_LOOP
    if strand.rna:
        return _term(RNA_LOOPS[place], RNA_LOOP_ENTHALPIES[place])
    return _term(DNA_LOOPS[place], 0)


def _term(free_energy: float, enthalpy: float) -> Term:
    """The term that has this free energy at 37 C."""
    return enthalpy, 1000 * (enthalpy - free_energy) / BODY
