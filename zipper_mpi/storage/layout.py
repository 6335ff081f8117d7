"""The HDF5 layout, which docs/formats.md describes. Every stored name is spelled out here."""

import json
import platform
import sys

import h5py
import numpy as np

from .. import __version__
from ..settings.options import Method
from ..settings.stored import Stored
from ..tempering.state import Ladder, Replicas, Run, Swaps, Walk

FORMAT_VERSION = 1
PROGRAM = "zipper_mpi"
METHOD = "kernel theta_file depth rungs seed"
LADDER = "inverse_theta moves tau met meeting"
SWAPS = "accepted replica_at heading round_trips"
RESTART = "states streams tunings"
WALK = (
    "side tilt length rate reach edge edge_share values state tuning moves runaway step probes "
    "finished obstacle"
)


def _named(record: object, names: str) -> dict[str, object]:
    return {name: getattr(record, name) for name in names.split()}


def write_run(run: Run, file: h5py.File) -> None:
    versions = {PROGRAM: __version__, "python": platform.python_version()} | {
        name: sys.modules[name].__version__
        for name in ("numpy", "numba", "h5py", "mpi4py")
        if name in sys.modules
    }
    file.attrs.update(
        format_version=FORMAT_VERSION,
        program=PROGRAM,
        versions=json.dumps(versions),
        seed=run.method.seed,
        complete=run.complete,
    )
    work = file.create_dataset("samples/work", data=run.samples)
    work.attrs.update(unit=run.unit, lattice=run.lattice, wanted=run.samples_wanted)
    groups: dict[str, Stored] = {
        "parameters": {**run.parameters, "least_rungs": run.least_rungs},
        "ladder": _named(run.ladder, LADDER),
        "swaps": _named(run.swaps, SWAPS),
        "restart": _named(run.replicas, RESTART) | {"entropy": str(run.entropy)},
        "warmup": {"finished": run.warm, "notes": "\n".join(run.notes)},
    }
    groups |= {f"warmup/walk{number}": _named(walk, WALK) for number, walk in enumerate(run.walks)}
    for name, entries in groups.items():
        group = file.create_group(name)
        for key, value in entries.items():
            # Attributes hold at most 64 KiB, so only plain numbers go there.
            (group if isinstance(value, np.ndarray | str) else group.attrs)[key] = value


def _entries(group: h5py.Group, names: str = "") -> Stored:
    """The named entries of a group, or all of them."""
    entries = {key: np.asarray(value).item() for key, value in group.attrs.items()}
    for key, item in group.items():
        if isinstance(item, h5py.Dataset):
            entries[key] = item.asstr()[()] if h5py.check_string_dtype(item.dtype) else item[()]
    return {name: entries[name] for name in names.split() or entries}


def read_run(file: h5py.File, restart: bool) -> Run:
    work, warmup = file["samples/work"], _entries(file["warmup"])
    physics = dict(_entries(file["parameters"]))
    method = Method(**{name: physics.pop(name) for name in METHOD.split() if name in physics})
    run = Run(
        least_rungs=physics.pop("least_rungs"),
        physics=physics,
        method=method,
        entropy=int(file["restart/entropy"][()]),
        unit=float(work.attrs["unit"]),
        lattice=bool(work.attrs["lattice"]),
        samples_wanted=int(work.attrs["wanted"]),
        ladder=Ladder(**_entries(file["ladder"], LADDER)),
        swaps=Swaps(**_entries(file["swaps"], SWAPS)),
        warm=warmup["finished"],
        notes=warmup["notes"].splitlines(),
        samples=work[()],
    )
    if restart:
        run.replicas = Replicas(**_entries(file["restart"], RESTART))
        run.walks = [
            Walk(**_entries(g, WALK)) for key, g in file["warmup"].items() if "walk" in key
        ]
    if run.warm:
        rows = [*vars(run.ladder).values(), *(vars(run.replicas).values() if restart else ())]
        if {len(row) for row in rows} != {run.samples.shape[1], len(run.swaps.replica_at)}:
            raise ValueError("its ladder and its samples differ in their number of rungs")
        if not np.isfinite(run.tilts).all() or not np.isfinite(run.samples.max(initial=0)):
            raise ValueError("it holds numbers that are not finite")
    return run
