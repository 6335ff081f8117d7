"""What each realistic model costs: CPU seconds times the squared error of log10 P at its depth."""

import os
from pathlib import Path

import numpy as np

from zipper_mpi import analysis

from ..jobs import measure, sampler

DEPTHS = {"workshop": 12, "anderson": 15, "drawdown": 12, "triangles": 12, "mooring": 15}
SEEDS = range(1, 1 + int(os.environ.get("SEEDS", 8)))


def main(folder: Path) -> None:
    """There are no exact answers. So the stated error is printed with the scatter of the seeds."""
    output = folder / "realistic.h5"
    for name, depth in DEPTHS.items():
        model = Path(__file__).with_name(f"{name}.py")
        options = {"model": model, "depth": depth, "side": "high", "error": 0.15}
        work, rows = None, []
        for seed in SEEDS:
            output.unlink(missing_ok=True)
            cost = measure(sampler(1, output, seed=seed, **options))
            if work is None:  # all seeds answer the question that the first one sets
                result = analysis.distribution(output)
                work = float(result.work[np.nanargmin(np.abs(result.log10_at_least + depth))])
            result = analysis.distribution(output, above=work)
            tail = result.above
            assert tail and tail["log10_p"] and tail["log10_p_err"], result.verdict
            rows.append((tail["log10_p"], tail["log10_p_err"], cost.core_seconds))
        found, errors, seconds = np.array(rows).T
        print(
            f"{name}: log10 P(W >= {work:.4g}) = {found.mean():.2f}, stated error "
            f"{errors.mean():.2f}, scatter {found.std(ddof=len(found) > 1):.2f}, "
            f"{seconds.mean():.0f} core-s; squared error x seconds "
            f"{(errors**2 * seconds).mean():.2g}",
            flush=True,
        )
