"""Models of the size that papers use: time, memory, and variance times core-seconds.

BASELINE may name a script to compare with. It is called as `script MODEL W SEED`, and prints
log10 P and then its core-seconds.
"""

import os
import re
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np

from zipper_mpi import analysis

from .jobs import ROOT, Cost, measure, sampler

SEEDS = range(1, 1 + int(os.environ.get("SEEDS", 8)))


class Case(NamedTuple):
    file: str
    constants: dict[str, int]
    depth: float  # of the whole run,
    side: str  # and its sides
    work: float  # the question is the probability beyond this
    log10_p: float  # the answer; for the magnet, which has no exact one, that of long runs


CASES = {
    "graph": Case("gallery/graph.py", {"NODES": 200}, 60, "high", 180, -56.64),
    "polymer": Case("gallery/polymer.py", {"SIDE": 48}, 30, "both", 316, -28.17),
    "position": Case("fluctuating_position.py", {}, 30, "both", 400, -29.84),
    "magnet": Case("ramped_magnet.py", {}, 20, "low", -230, -9.70),
    "two_routes": Case("gallery/two_routes.py", {"SMALL": 6000}, 30, "high", 14, -25.36),
}


def _model(folder: Path, case: Case) -> Path:
    """A copy of the example at its large size, as a baseline knows no --set."""
    source = (ROOT / "examples" / case.file).read_text()
    for name, value in case.constants.items():
        source = re.sub(rf"^{name} = \d+", f"{name} = {value}", source, flags=re.MULTILINE)
    (path := folder / Path(case.file).name).write_text(source)
    return path


def _ask(folder: Path, case: Case, ranks: int, **options: object) -> tuple[Cost, float, float, str]:
    """The cost, the answer's deviation and error, and a description of the result."""
    (output := folder / "large.h5").unlink(missing_ok=True)
    cost = measure(sampler(ranks, output, model=_model(folder, case), error=0.15, **options))
    result = analysis.distribution(output, above=case.work, below=case.work)
    tail = result.below if case.side == "low" else result.above
    assert tail and tail["log10_p"] and tail["log10_p_err"], result.verdict
    low, high = (result.reach[side]["work"] for side in ("low", "high"))
    text = f"trusted from W = {low:.4g} to {high:.4g}" if result.trusted.any() else "not trusted"
    if result.delta_f and case.side == "low":
        text += f", Delta F = {result.delta_f:.2f} +- {result.delta_f_err:.2f}"
    return cost, tail["log10_p"] - case.log10_p, tail["log10_p_err"], text


def whole_runs(folder: Path) -> None:
    for name, case in CASES.items():
        options = {"depth": case.depth, "side": case.side, "seed": 1}
        cost, deviation, error, text = _ask(folder, case, 2, **options)
        print(
            f"{name}: {cost.seconds:.0f} s on two ranks, {max(cost.megabytes):.0f} MB; {text}; "
            f"at {case.work:g} off by {deviation:+.2f} +- {error:.2f}",
            flush=True,
        )
        if name == "polymer":
            alone = _ask(folder, case, 1, **options)[0].seconds
            print(f"  one rank takes {alone:.0f} s, {alone / cost.seconds:.2f} times as long")


def efficiency(folder: Path) -> None:
    """Each run goes to the depth of its question, on that side alone, as the baseline does."""
    for name, case in list(CASES.items())[:4]:
        options = {"depth": -case.log10_p, "side": "low" if case.side == "low" else "high"}
        runs = [_ask(folder, case, 1, seed=seed, **options) for seed in SEEDS]
        rows = {"zipper_mpi": [(deviation, cost.core_seconds) for cost, deviation, _, _ in runs]}
        for seed in SEEDS if (script := os.environ.get("BASELINE")) else ():
            words = [sys.executable, script, _model(folder, case), case.work, seed]
            found, seconds = subprocess.check_output(list(map(str, words))).split()[:2]
            rows.setdefault("baseline", []).append((float(found) - case.log10_p, float(seconds)))
        for who, pairs in rows.items():
            deviations, times = np.array(pairs).T
            square = (deviations**2).mean()
            print(
                f"{name}, {who}: off by {square**0.5:.2f} (rms of {len(SEEDS)} seeds) in "
                f"{times.mean():.0f} core-s; squared error x seconds {square * times.mean():.2g}"
            )
        print(f"  zipper_mpi states {np.mean([run[2] for run in runs]):.2f}", flush=True)
