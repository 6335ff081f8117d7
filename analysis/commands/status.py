"""The progress and health of a run, from its last checkpoint."""

import time
from pathlib import Path

import numpy as np

from zipper_mpi.engine.summary import health, ladder_text, ladder_warnings, progress_text
from zipper_mpi.storage import runfile
from zipper_mpi.storage.locking import writer_of


def status_lines(path: Path) -> list[str]:
    run, writer = runfile.load(path), writer_of(path)
    lines = [f"{path}: {'complete' if run.complete else 'partial'}, {progress_text(run)}"]
    age = f"last checkpoint is {max(0, time.time() - path.stat().st_mtime):.0f} s old"
    if writer:
        lines.append(f"Running as {writer}; its {age}")
    elif not run.complete:
        lines.append(f"Not running; the {age}, and the same command continues the run")
    shown = {n: v for n, v in run.parameters.items() if np.ndim(v) == 0 and len(str(v)) <= 40}
    lines.append("Parameters: " + ", ".join(f"{n} {v}" for n, v in shown.items() if n != "model"))
    if run.rungs:
        lines += [f"Ladder: {ladder_text(run)}", *health(run)]
        lines += [f"warning: {text}" for text in ladder_warnings(run)]
    return lines
