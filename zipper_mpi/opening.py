"""Start a run, or continue the one in the output file if it is the same run."""

import os
import secrets
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from . import runfile
from .errors import InputError, require
from .options import METHOD, PHYSICS, first_difference, flag
from .tempering.chain import Chain
from .tempering.state import Run


def output_path(output: Any) -> Path:
    """The output's real path, if a run file can be written there."""
    try:
        path = Path(os.path.realpath(output))
        require(
            os.fspath(output) and not os.fspath(output).endswith("/") and not path.is_dir(),
            f"--output: {os.fspath(output)!r} is a folder; name a file",
        )
        require(path.parent.is_dir(), f"--output: the folder {path.parent} does not exist")
        require(path.is_file() or not path.exists(), f"--output: {path} is not a regular file")
    except OSError as error:
        raise InputError(f"--output: {error.strerror}") from None
    return path


def existing_run(path: Path, parameters: dict[str, Any]) -> Run:
    """The run in the file, if these parameters continue it."""
    advice = "choose another --output, or add --overwrite to replace it"
    try:
        run = runfile.load(path)
    except InputError as error:
        raise InputError(f"--output: {error}; {advice}") from None
    asked = {"seed": run.parameters["seed"]} | parameters
    if "rungs" not in run.parameters and asked.get("rungs") == len(run.ladder.inverse_theta):
        del asked["rungs"]
    if name := first_difference(run.parameters, asked, PHYSICS + METHOD):
        old, new = run.parameters.get(name, "not set"), asked.get(name, "not set")
        brief = flag(name) != "--model" and np.ndim(old) + np.ndim(new) == 0
        detail = f" ({old} there, {new} here)" if brief and len(f"{old}{new}") < 60 else ""
        raise InputError(f"{path.name} holds a run with another {flag(name)}{detail}; {advice}")
    return run


def new_run(parameters: dict[str, Any], chain: Chain, samples: int, least_rungs: int) -> Run:
    parameters = {"seed": secrets.randbits(48), "least_rungs": least_rungs} | parameters
    # The physics joins the seed, so that a forward and a reverse pull are independent even when
    # they share a --seed.
    names = [name for name in (*PHYSICS, "kernel") if name in parameters and name != "fingerprint"]
    physics = repr([np.asarray(parameters[name]).tolist() for name in names])
    entropy = parameters["seed"] << 32 | zlib.crc32(physics.encode())
    return Run(parameters, entropy, chain.unit, chain.lattice, samples)
