"""The exact distribution as a table."""

import math
from pathlib import Path

import numpy as np

from zipper_mpi.errors import require
from zipper_mpi.models.zipper.physics import Zipper
from zipper_mpi.settings.memory import require_memory

from ..reporting.text import write_csv
from ..reweighting.distribution import LN10
from ..theory.infinite import log_infinite_chain, why_no_residue_sum
from ..theory.work import cumulant, log_work_distribution


def write_exact(zipper: Zipper, k_max: int | None, path: Path) -> int:
    """Write k, W and log10 P from k = 0, and return the last k."""
    require(not path.is_dir(), f"--output: {path} is a folder; name a file")
    require(path.parent.is_dir(), f"--output: the folder {path.parent} does not exist")
    if path.is_file():
        with open(path, "rb") as file:
            ours = file.readline(99).strip() == b"k,W,log10_p"
        require(ours or not path.stat().st_size, f"--output: {path} exists, and is no exact table")
    if zipper.sites == math.inf:
        reason = why_no_residue_sum(zipper)
        require(not reason, f"--sites inf has no residue sum: {reason}; give a finite --sites")
        last = _end_of_tail(zipper) if k_max is None else k_max
        require_memory(200 * last, f"--k-max {last}")
        log_p = log_infinite_chain(zipper, np.arange(last + 1))
    else:
        log_p = log_work_distribution(zipper, k_max)
    k = np.arange(len(log_p))
    write_csv(path, {"k": k, "W": zipper.unit * k + 0.0, "log10_p": log_p / LN10})
    return int(k[-1])


def _end_of_tail(zipper: Zipper) -> int:
    """The first k beyond the peak where P is below 10^-200."""
    last = 4 * math.ceil(cumulant(zipper, 1)) + 16
    while (log_p := log_work_distribution(zipper, last))[-1] > -200 * LN10:
        last *= 2
    return int(np.flatnonzero(log_p > -200 * LN10)[-1]) + 1
