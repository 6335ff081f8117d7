"""python -m examples.gallery [FOLDER]: sample each model, and draw its law on the exact one.

The runs stay in the folder (results/gallery), so a second call only draws.
"""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from zipper_mpi import analysis

from .compare import DEPTHS, FOLDER, deviations, exact_rows


def sample(name: str, output: Path) -> float:
    """Run it on two ranks, with no hint but the depth and the error. Returns the seconds."""
    launcher = [str(Path(sys.executable).with_name("mpirun")), "-n", "2", sys.executable]
    flags = [f"--model={FOLDER / name}.py", f"--depth={DEPTHS[name]}", "--error=0.1", "--seed=1"]
    began = time.monotonic()
    command = [*launcher, str(FOLDER.parents[1] / "run_ld.py"), *flags, "--quiet", f"-o{output}"]
    subprocess.run(command, check=True, stderr=subprocess.DEVNULL)
    return time.monotonic() - began


def main(folder: Path) -> None:
    os.makedirs(folder, exist_ok=True)
    figure = Figure(figsize=(12, 5), layout="constrained")
    for axes, name in zip(figure.subplots(2, 5).flat, DEPTHS, strict=True):
        seconds = sample(name, folder / f"{name}.h5")
        result = analysis.distribution(folder / f"{name}.h5")
        exact, rows = exact_rows(name, result), np.flatnonzero(result.trusted)
        # Bins of unequal width are drawn as densities.
        widths = 1.0 if result.work_low is None else result.work_high - result.work_low
        sampled, exact_curve = (y - np.log10(widths) for y in (result.log10_p, exact))
        span, some = slice(rows[0], rows[-1] + 1), rows[:: len(rows) // 40 + 1]
        axes.plot(result.work[span], exact_curve[span], "k", lw=0.8, label="exact")
        axes.plot(result.work[some], sampled[some], "o", ms=3.5, mfc="none", label="sampled")
        axes.set(title=name, xlabel="$W$", xscale="log" if name == "lognormal" else "linear")
        axes.set_ylabel(r"$\log_{10} P$" if result.work_low is None else r"$\log_{10}$ density")
        print(
            f"{name}: {seconds:.0f} s, trusted from W = {result.work[rows[0]]:.3g} to "
            f"{result.work[rows[-1]]:.4g}, largest deviation "
            f"{np.abs(deviations(result, exact)).max():.1f} standard errors",
            flush=True,
        )
    figure.axes[0].legend(frameon=False)
    figure.savefig(folder / "gallery.png", dpi=110)
    print(f"The figure is {folder / 'gallery.png'}")


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else "results/gallery"))
