"""python -m examples.gallery.large_graph RUN: draw a run of graph.py on its exact law."""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from zipper_mpi import analysis

from .compare import exact_rows

NODES = 500


def main(run: Path) -> None:
    result, figure = analysis.distribution(run), Figure(figsize=(6.5, 4.2), layout="constrained")
    exact, rows = exact_rows("graph", result, NODES=NODES), np.flatnonzero(result.count >= 10)
    upper, lower = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    upper.plot(result.work, exact, "k", lw=0.8, label="exact")
    some = rows[:: -len(rows) // 50]
    upper.plot(result.work[some], result.log10_p[some], "o", ms=4, mfc="none", label="sampled")
    upper.set(ylabel=r"$\log_{10} P$", title=f"A random graph of {NODES} nodes and mean degree 0.5")
    upper.legend(frameon=False)
    deviations, errors = result.log10_p - exact, result.log10_p_err
    lower.errorbar(result.work[some], deviations[some], errors[some], fmt=".", lw=0.8)
    lower.axhline(0, color="k", lw=0.8)
    lower.set(xlabel="size of the largest component", ylabel="difference")
    figure.savefig(run.with_suffix(".png"), dpi=110)
    last = rows[-1]
    print(
        f"At {result.work[last]:g} nodes, log10 P = {result.log10_p[last]:.2f} +- "
        f"{errors[last]:.2f} (exact: {exact[last]:.2f}). The largest deviation is "
        f"{np.abs(deviations / errors)[rows].max():.1f} standard errors."
    )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
