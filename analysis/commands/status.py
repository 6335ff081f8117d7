"""The progress and health of a run, from its last checkpoint."""

import time
from pathlib import Path

import numpy as np

from zipper_mpi.engine.outlook import reach_text
from zipper_mpi.runtime.job.progress import account, ladder_text, unmet_text
from zipper_mpi.storage import runfile
from zipper_mpi.storage.locking import writer_of


def status_lines(path: Path) -> list[str]:
    run, writer = runfile.load(path, restart=False), writer_of(path)
    samples = f"{len(run.samples):,} of {run.samples_wanted:,} samples a rung"
    progress = samples if run.warm else f"in the search, where {reach_text(run)}"
    lines = [f"{path}: {'complete' if run.complete else 'partial'}, {progress}"]
    age = f"last checkpoint is {max(0, time.time() - path.stat().st_mtime):.0f} s old"
    if writer:
        lines.append(f"Running as {writer}; its {age}")
    elif not run.complete:
        lines.append(f"Not running; the {age}, and the same command continues the run")
    shown = {n: v for n, v in run.parameters.items() if np.ndim(v) == 0 and len(str(v)) <= 40}
    lines.append("Parameters: " + ", ".join(f"{n} {v}" for n, v in shown.items() if n != "model"))
    if run.warm:
        lines += [f"Ladder: {ladder_text(run)}", *account(run)]
        lines += [f"warning: {text}" for text in (*run.notes, unmet_text(run)) if text]
    return lines
