"""What the tests of hairpins share."""

from zipper_mpi.models.hairpin.model import HairpinModel


def strand(stem, loop="TTTT"):
    return stem + loop + stem[::-1].translate(str.maketrans("ACGT", "TGCA"))


def hairpin(**flags):
    return HairpinModel.from_flags(flags)


def every_path(process):
    """The chance and the value of each path, in the order of its lengths as digits."""
    chances, values = process.first, process.step_gains[0]
    for step in range(1, process.steps):
        chances = chances[..., None] * process.matrix(step)
        values = values[..., None] + process.step_gains[step]
    return chances.ravel(), values.ravel()


WOODSIDE = {"hairpin": strand("GAGTCAACGTACTGATCACGCTGGATCCTA"), "celsius": 23, "salt": 0.2}
TINY = {"hairpin": strand("GCG"), "steps": 5, "f_start": 3, "f_end": 14}
PULLS = {
    "quasistatic": {},
    "loaded": {"loading_rate": 2e4, "attempt_rate": 1e5},
    "trap": {"trap_stiffness": 0.8},
    "moving trap": {"trap_stiffness": 0.8, "speed": 1e5, "lifetime": 1e-4},
}
P5B = "UCUCAGGGGAAACUUUGAGA"
P5AB = "CCGUUCAGUACCAAGUCUCAGGGGAAACUUUGAGAUGGGGUGCUGACGG"
P5AB_FOLD = "((((.(((((((..(((((((((....)))))))))..)))))))))))"
P5ABC = "CCGUUCAGUACCAAGUCUCAGGGGAAACUUUGAGAUGGCCUUGCAAAGGGUAUGGUAAUAAGCUGACGG"
TAR = "GGCUCUGGUUAGACCAGAUCUGAGCCUGGGAGCUCUCUGGCUAACUAGGGCC"
# Two tails, a bulge, a wobble pair and a mismatch.
FLAWED = {"hairpin": "AAGGCAGUCAGCGAAAGCCGGCGCCA", "structure": "..(((.(((.((....)).))))))."}
