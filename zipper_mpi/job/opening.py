"""Start a run, or continue the one in the output file if it is the same run."""

import os
import secrets
import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..errors import InputError, require
from ..settings.options import Method
from ..settings.stored import Stored, first_difference, flag_behind
from ..storage import runfile
from ..tempering.chain import Chain
from ..tempering.state import Run, stored_parameters


def output_path(output: str) -> Path:
    """The output's real path, if a run file can be written there."""
    try:
        path = Path(os.path.realpath(output))
        require(
            output and not output.endswith("/") and not path.is_dir(),
            f"--output: {output!r} is a folder; name a file",
        )
        require(path.parent.is_dir(), f"--output: the folder {path.parent} does not exist")
        require(path.is_file() or not path.exists(), f"--output: {path} is not a regular file")
    except OSError as error:
        raise InputError(f"--output: {error.strerror}") from None
    return path


def existing_run(path: Path, physics: Stored, method: Method) -> Run:
    """The run in the file, if this physics and method continue it."""
    advice = "choose another --output, or add --overwrite to replace it"
    try:
        run = runfile.load(path)
    except InputError as error:
        raise InputError(f"--output: {error}; {advice}") from None
    if method.seed is None:
        method = replace(method, seed=run.method.seed)
    if run.method.rungs is None and method.rungs == len(run.ladder.inverse_theta):
        method = replace(method, rungs=None)
    asked = stored_parameters(physics, method)
    if name := first_difference(run.parameters, asked):
        flag = flag_behind(name)
        old, new = run.parameters.get(name, "not set"), asked.get(name, "not set")
        brief = flag != "--model" and np.ndim(old) + np.ndim(new) == 0
        detail = f" ({old} there, {new} here)" if brief and len(f"{old}{new}") < 60 else ""
        raise InputError(f"{path.name} holds a run with another {flag}{detail}; {advice}")
    return run


def new_run(physics: Stored, method: Method, chain: Chain, least_rungs: int) -> Run:
    seed = secrets.randbits(48) if method.seed is None else method.seed
    # The physics joins the seed, so that a forward and a reverse pull are independent even when
    # they share a --seed. A fingerprint would tie the seed to one machine's rounding.
    values = [value for name, value in physics.items() if name != "fingerprint"]
    words = repr([np.asarray(value).tolist() for value in [*values, method.kernel]])
    entropy = seed << 32 | zlib.crc32(words.encode())
    method = replace(method, seed=seed)
    return Run(physics, method, least_rungs, entropy, chain.unit, chain.lattice)
