"""Plant one-line faults in the verdict, the gluing and the sampler, one at a time.

    python -m benchmarks.mutation [PART OF A PATH ...]

Each is planted in a copy of the project, and the tests that answer for its file must fail.
"""

import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

from .jobs import ROOT

CHECKS = (
    "tests/test_analysis/verdict/test_checks.py -k 'not distant and not depths and not crowded'"
)
REWEIGHTING = "tests/test_analysis/reweighting/test_reweighting.py"
REPORT = "tests/test_analysis/commands/test_report.py -k"
TEMPERING = "tests/test_zipper_mpi/engine/test_exchange.py -k 'swap or trip'"
RESUME = "tests/test_zipper_mpi/runtime/job/test_resume.py -k 'extend or refused'"
GOALS = "tests/test_zipper_mpi/engine/test_stopping.py -k"
TABLE = "tests/test_analysis/reweighting/test_table.py"
ALL_CHECKS = "tests/test_analysis/verdict/test_checks.py -k"
MEASURED = "tests/test_analysis/commands/test_measured.py -k"
SEARCH = "tests/test_zipper_mpi/engine"
STEPS = f"{SEARCH}/test_population.py {SEARCH}/test_schedule.py"
LIMITS = f"{SEARCH}/test_limits.py"
MOVES = "tests/test_zipper_mpi/models/test_moves.py -k"
LADDERS = "tests/test_zipper_mpi/engine/test_ladders.py"
STATE = "tests/test_zipper_mpi/storage/test_state.py"
FAULTS = [
    ("analysis/verdict/rungs.py", "FEWEST_INDEPENDENT = 50", "FEWEST_INDEPENDENT = 5", CHECKS),
    ("analysis/verdict/rungs.py", "(2 * 5.5)", "(2 * 55)", CHECKS),
    ("analysis/verdict/rungs.py", "overlap < THIN", "overlap < 0", CHECKS),
    ("analysis/verdict/rungs.py", "> 0.05 * rung.size", "> 0.95 * rung.size", CHECKS),
    ("analysis/verdict/rungs.py", "= 5.0, 4.0", "= 50.0, 4.0", CHECKS),
    ("analysis/verdict/rungs.py", "= 5.0, 4.0", "= 5.0, 40.0", CHECKS),
    ("analysis/verdict/rungs.py", "if rounded and", "if False and", CHECKS),
    ("analysis/verdict/rungs.py", " * np.c_[taus[:-1], taus[1:]]", "", CHECKS),
    ("analysis/verdict/averages.py", "* tilt >= 0", "* tilt >= -1", CHECKS),
    ("analysis/verdict/exact.py", "limit and smooth", "limit", f"{REPORT} single"),
    ("analysis/verdict/exact.py", "deviation <= limit and", "", f"{REPORT} percent"),
    (
        "analysis/reweighting/distribution.py",
        "self.inside & (not self.problems)",
        "self.inside",
        CHECKS,
    ),
    ("zipper_mpi/numerics/overlap.py", "FEWEST_SHARED = 10", "FEWEST_SHARED = 0", CHECKS),
    ("analysis/reweighting/table.py", "1 if unit > 0 else -1", "1", f"{GOALS} lattice"),
    (
        "analysis/reweighting/rungs.py",
        "while place and favours",
        "while False and favours",
        f"{ALL_CHECKS} crowded",
    ),
    ("zipper_mpi/numerics/overlap.py", "AMPLE = 0.125", "AMPLE = 0.25", f"{ALL_CHECKS} crowded"),
    ("analysis/reweighting/rungs.py", "count / max(a.tau, b.tau)", "count", TABLE),
    ("analysis/reweighting/rungs.py", ".max(initial=-1) + 1", ".max(initial=-1) * 0", TABLE),
    (
        "analysis/reweighting/distribution.py",
        "_filled & (self.log10_p_err <= self.tolerance)",
        "_filled",
        TABLE,
    ),
    ("analysis/reweighting/distribution.py", "enough & self.inside", "enough", TABLE),
    (
        "analysis/reweighting/table.py",
        "np.maximum(errors, np.sqrt(squares / similar))",
        "errors",
        TABLE,
    ),
    ("analysis/reweighting/table.py", "density.value -= np.log(abs(unit))", "pass", TABLE),
    ("analysis/reweighting/table.py", "distances >= -1e-13 * abs(work)", "distances > 0", TABLE),
    ("analysis/reweighting/table.py", "tail.error / LN10", "tail.error", TABLE),
    ("analysis/reweighting/table.py", "if not spacing or", "if True or", TABLE),
    ("analysis/reweighting/states.py", "np.log(counts) + at_centres", "at_centres", TABLE),
    (
        "analysis/reweighting/free_energy.py",
        "_side(y + f, y_weights)",
        "_side(y + f, 0 * y)",
        f"{REWEIGHTING} -k bennett",
    ),
    ("analysis/verdict/measured.py", "(forward + odds,", "(forward,", f"{MEASURED} pymbar"),
    (
        "analysis/verdict/measured.py",
        "max(error, float(own))",
        "float(own)",
        f"{MEASURED} unseen",
    ),
    (
        "analysis/verdict/rungs.py",
        "CHANCE_FACTOR = 5",
        "CHANCE_FACTOR = 500",
        f"{ALL_CHECKS} stuck",
    ),
    ("analysis/verdict/rungs.py", " and not excused", "", f"{ALL_CHECKS} crowded"),
    (
        "analysis/verdict/rungs.py",
        "FEWEST_INDEPENDENT <= usual <=",
        "usual <=",
        f"{ALL_CHECKS} too_few",
    ),
    (
        "analysis/verdict/averages.py",
        "> NEGLIGIBLE * error",
        "> 3e9 * error",
        f"{ALL_CHECKS} heavy",
    ),
    (
        "analysis/verdict/exact.py",
        "both = [residuals, residuals[1:] - residuals[:-1]]",
        "both = [residuals]",
        f"{ALL_CHECKS} step",
    ),
    (
        "analysis/verdict/crooks.py",
        '"holds": deviation <= limit',
        '"holds": True',
        f"{REPORT} 'crooks or reverse'",
    ),
    (
        "analysis/verdict/measured.py",
        "LEAST_SHARED = 1.5",
        "LEAST_SHARED = 0",
        f"{MEASURED} overlap",
    ),
    (
        "analysis/verdict/measured.py",
        " and not _suits_the_spread(forward, reverse, tau)",
        "",
        f"{MEASURED} suits",
    ),
    (
        "analysis/verdict/measured.py",
        "if not (rival and rival.holds",
        "if not (False and rival.holds",
        f"{MEASURED} confirm",
    ),
    ("zipper_mpi/numerics/mbar.py", "-= summed.T", "+= summed.T", REWEIGHTING),
    ("zipper_mpi/numerics/mbar.py", "ddof=1) for", "ddof=1) / 4 for", REWEIGHTING),
    ("zipper_mpi/numerics/mbar.py", "mbar.halve_blocks()", "break", REWEIGHTING),
    ("zipper_mpi/numerics/mbar.py", "tau**0.5", "1.0", CHECKS),
    ("zipper_mpi/numerics/mixture.py", "NEGLIGIBLE = -40.0", "NEGLIGIBLE = -1.0", REWEIGHTING),
    ("zipper_mpi/engine/swaps.py", "min(gain, 0.0)", "min(gain / 2, 0.0)", TEMPERING),
    ("zipper_mpi/engine/swaps.py", "bits.advance(first_round)", "bits", RESUME),
    ("zipper_mpi/engine/rounds.py", "block.first_round + first + 1", "first + 1", RESUME),
    ("zipper_mpi/runtime/job/opening.py", "method.seed is None:", "True:", RESUME),
    ("zipper_mpi/engine/stopping.py", "STOPPING.accepted *", "3 *", f"{GOALS} smaller"),
    ("zipper_mpi/engine/population.py", "generator.random((len(logs), 1))", "0.5", STEPS),
    ("zipper_mpi/engine/population.py", "return low * gains", "return gains", STEPS),
    ("zipper_mpi/engine/histogram.py", "math.log(len(some)) - rung.log_z", "-rung.log_z", STEPS),
    ("zipper_mpi/engine/anneal.py", "rung) and rung.met:", "rung):", LIMITS),
    ("zipper_mpi/engine/limits.py", "if is_biased and stop !=", "if False and stop !=", LIMITS),
    ("zipper_mpi/engine/equilibrate.py", "<= LADDER.meeting * error", ">= 0", LIMITS),
    ("zipper_mpi/engine/routes.py", "> ROUTES.log_rules", "> 1e300", LIMITS),
    (
        "zipper_mpi/models/function/moves/proposals.py",
        " if route_of(z, tuning) == b else math.inf",
        "",
        f"{MOVES} jump",
    ),
    (
        "zipper_mpi/models/function/moves/proposals.py",
        "sign * new > second",
        "True",
        f"{MOVES} nudge",
    ),
    ("zipper_mpi/models/function/kernel.py", "states), 2)[::-1]", "states), 2)", f"{MOVES} half"),
    ("zipper_mpi/engine/rounds.py", "block.rungs] = np.inf", "block.rungs] += 0", LADDERS),
    (
        "zipper_mpi/engine/samples.py",
        "samples[first :: self.ladders]",
        "np.array_split(samples, self.ladders)[first]",
        LADDERS,
    ),
    ("zipper_mpi/numerics/mbar.py", "if self.groups > 1:", "if False:", LADDERS),
    ("zipper_mpi/storage/results.py", " reached shortfall", " shortfall", STATE),
]


def main(folder: Path, parts: Sequence[str] = ()) -> None:
    """Plant the faults whose path has one of the parts, or else all."""
    copy, survivors = folder / "project", 0
    shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns(".*", "results", "__pycache__"))
    faults = [fault for fault in FAULTS if any(part in fault[0] for part in parts or [""])]

    def status(tests: str) -> int:
        command = [sys.executable, "-B", "-m", "pytest", "-xq", *shlex.split(tests)]
        variables = os.environ | {"PYTHONPATH": str(copy)}
        return subprocess.run(command, cwd=copy, env=variables, capture_output=True).returncode

    for tests in dict.fromkeys(fault[-1] for fault in faults):
        assert status(tests) == 0, f"{tests} fails without a fault"
    for name, old, new, tests in faults:
        source = (ROOT / name).read_text()
        assert old in source, (name, old)
        (copy / name).write_text(source.replace(old, new))
        if status(tests) != 1:
            survivors += 1
            print(f"Survived: {old!r} -> {new!r} in {name}", flush=True)
        (copy / name).write_text(source)
    print(f"{len(faults) - survivors} of {len(faults)} faults were caught")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), sys.argv[1:])
