"""From the letters of a whole strand to its stem and loop."""

from dataclasses import dataclass

from zipper_mpi.errors import require

FEWEST_PAIRS, MOST_PAIRS = 3, 200
SHORTEST_LOOP, LONGEST_LOOP = 3, 30
PARTNER = {"A": "T", "C": "G", "G": "C", "T": "A"}


@dataclass(frozen=True)
class Strand:
    """A simple hairpin. U is written T, as in the energy tables."""

    stem: str  # its 5' side, from the pulled end
    loop: str
    rna: bool


def fold(letters: str) -> Strand:
    """Pair the strand from its ends for as long as the bases match. Without a U it is DNA."""
    require(not {"T", "U"} <= set(letters), "the strand has both T and U; it must be DNA or RNA")
    bases = letters.replace("U", "T")
    pairs = _run(bases, 0, len(bases) - 1)
    loop = bases[pairs : len(bases) - pairs]
    require(
        len(bases) >= 2 * FEWEST_PAIRS + SHORTEST_LOOP,
        f"{len(bases)} bases are too few for a hairpin; give the whole strand from 5' to 3'",
    )
    fault = (
        f"the strand is no simple hairpin: {letters[pairs]} at position {pairs + 1} does not pair "
        f"with {letters[-1 - pairs]} at position {len(bases) - pairs}"
    )
    require(pairs >= FEWEST_PAIRS, f"{fault}; give stem, loop and stem, without handles or tails")
    require(
        not _has_stem(loop),
        f"{fault}, but bases further in do pair; mismatches, bulges and branches are not modelled",
    )
    require(
        len(loop) <= LONGEST_LOOP,
        f"{fault}, which leaves a loop of {len(loop)} bases; the tables end at {LONGEST_LOOP}",
    )
    require(pairs <= MOST_PAIRS, f"the stem has {pairs} pairs; the limit is {MOST_PAIRS}")
    return Strand(bases[:pairs], loop, "U" in letters)


def _run(bases: str, left: int, right: int) -> int:
    """How many pairs form in a row, inward from two positions, and still leave a loop."""
    pairs = 0
    while (
        right - left - 2 * pairs > SHORTEST_LOOP
        and PARTNER[bases[left + pairs]] == bases[right - pairs]
    ):
        pairs += 1
    return pairs


def _has_stem(loop: str) -> bool:
    """Whether the loop would pair further. The more bases a helix skips, the longer it must be."""
    for left in range(min(len(loop), LONGEST_LOOP)):
        for right in range(min(len(loop) - left, LONGEST_LOOP)):
            skipped = left + right
            if _run(loop, left, len(loop) - 1 - right) >= 3 + (skipped > 2) + (skipped > 6):
                return True
    return False
