"""Do the error bars cover the exact value 68 % of the time, and is the verdict right?"""

from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import zipper_mpi
from analysis.commands.runs import analyse_runs
from zipper_mpi.storage import runfile

SEEDS, SAMPLES = range(1, 251), 4000


def judge(folder: Path, seed: int) -> dict[str, float]:
    path = folder / f"{seed}.h5"
    run = runfile.load(zipper_mpi.run(output=path, seed=seed, samples=SAMPLES, quiet=True))
    path.unlink()
    result = analyse_runs([("", run)]).distribution
    assert result.k is not None and result.log10_p_exact is not None
    assert result.delta_f and result.delta_f_err and result.delta_f_exact
    exact, covered = (
        result.log10_p_exact,
        np.abs(result.log10_p - result.log10_p_exact) <= result.log10_p_err,
    )
    run.ladder.inverse_theta *= 1.005
    return {
        "covered in the bulk (P > 10^-5)": covered[exact > -5].mean(),
        "covered in the low-k tail (P < 10^-150)": covered[
            (exact < -150) & (result.k < 800)
        ].mean(),
        "covered in the high-k tail (10^-150 to 10^-200)": covered[
            (exact < -150) & (exact > -200) & (result.k > 800)
        ].mean(),
        "Delta F covered": abs(result.delta_f - result.delta_f_exact) <= result.delta_f_err,
        "false alarms (any warning)": bool(result.warnings),
        "caught with 1/theta off by 0.5 %": not analyse_runs(
            [("", run)]
        ).distribution.agrees_with_exact,
    }


def main(folder: Path) -> None:
    shares = defaultdict(list)
    with ProcessPoolExecutor() as pool:
        for outcome in pool.map(judge, [folder] * len(SEEDS), SEEDS):
            for name, share in outcome.items():
                shares[name].append(share)
    print(f"The default run with {SAMPLES:,} samples, for {len(SEEDS)} seeds:")
    for name, values in shares.items():
        print(f"  {name}: {np.mean(values):.1%} +- {np.std(values) / np.sqrt(len(values)):.1%}")
