"""The HDF5 layout, which docs/formats.md describes. Every stored name is spelled out here."""

import json
import platform
import sys

import h5py
import numpy as np

from .. import __version__
from ..settings.options import Method
from ..settings.stored import Stored
from ..tempering.state import Ends, Goal, Kept, Ladder, Replicas, Run, Swaps, Trail, Walk
from .migration import Groups, from_format_1

FORMAT_VERSION = 2
PROGRAM = "zipper_mpi"
METHOD = "kernel theta_file depth side rungs seed"
LADDER = "inverse_theta windows moves tau met meeting"
SWAPS = "accepted replica_at heading round_trips"
RESTART = "states streams tunings"
WALK = (
    "side tilt length rate reach edge edge_share values state tuning moves runaway step probes "
    "finished obstacle valley"
)
TRAIL = (
    "side seed_level retreated_to retreats refusals stiffness gap too_weak too_strong attempts "
    "spent decades finished obstacle"
)
TRAIL_LISTS = "biases values states tunings moves seeds"
ENDS = "closed valid"
GOAL = "error most_samples reached shortfall"
KEPT = "wanted states rounds rungs"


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
    observed = run.kept.observed
    groups: dict[str, Stored] = {
        "parameters": {**run.parameters, "least_rungs": run.least_rungs},
        "ladder": _named(run.ladder, LADDER),
        "swaps": _named(run.swaps, SWAPS),
        "restart": _named(run.replicas, RESTART) | {"entropy": str(run.entropy)},
        "warmup": {"finished": run.warm, "windowed": run.windowed, "notes": "\n".join(run.notes)},
        "ends": _named(run.ends, ENDS),
        "goal": _named(run.goal, GOAL),
        "kept": _named(run.kept, KEPT)
        | {"names": json.dumps(list(observed)), "observed": np.array(list(observed.values()))},
    }
    groups |= {f"warmup/walk{number}": _named(walk, WALK) for number, walk in enumerate(run.walks)}
    for number, trail in enumerate(run.trails):
        lists = {name: np.array(rows) for name, rows in _named(trail, TRAIL_LISTS).items()}
        groups[f"warmup/trail{number}"] = _named(trail, TRAIL) | lists
    for name, entries in groups.items():
        group = file.create_group(name)
        for key, value in entries.items():
            # Attributes hold at most 64 KiB, so only plain numbers go there.
            (group if isinstance(value, np.ndarray | str) else group.attrs)[key] = value


def _entries(group: h5py.Group) -> Stored:
    entries = {key: np.asarray(value).item() for key, value in group.attrs.items()}
    for key, item in group.items():
        if isinstance(item, h5py.Dataset):
            entries[key] = item.asstr()[()] if h5py.check_string_dtype(item.dtype) else item[()]
    return entries


def read_run(file: h5py.File, restart: bool) -> Run:
    names = ["parameters", "ladder", "swaps", "warmup", "ends", "goal", "kept"]
    names += ["restart", *(f"warmup/{n}{i}" for n in ("walk", "trail") for i in "01")] * restart
    groups: Groups = {name: dict(_entries(file[name])) for name in names if name in file}
    work = file["samples/work"]
    if file.attrs["format_version"] == 1:
        from_format_1(groups, float(work.attrs["unit"]))

    def entries(group: str, names: str) -> Stored:
        return {name: groups[group][name] for name in names.split()}

    physics, warmup, kept = groups["parameters"], groups["warmup"], groups["kept"]
    method = Method(**{name: physics.pop(name) for name in METHOD.split() if name in physics})
    observed = dict(zip(json.loads(kept["names"]), kept["observed"], strict=True))
    run = Run(
        least_rungs=physics.pop("least_rungs"),
        physics=physics,
        method=method,
        entropy=int(file["restart/entropy"][()]),
        unit=float(work.attrs["unit"]),
        lattice=bool(work.attrs["lattice"]),
        samples_wanted=int(work.attrs["wanted"]),
        ladder=Ladder(**entries("ladder", LADDER)),
        swaps=Swaps(**entries("swaps", SWAPS)),
        ends=Ends(**entries("ends", ENDS)),
        goal=Goal(**entries("goal", GOAL)),
        kept=Kept(**entries("kept", KEPT), observed=observed),
        warm=warmup["finished"],
        windowed=warmup["windowed"],
        notes=warmup["notes"].splitlines(),
        samples=work[()],
    )
    if restart:
        run.replicas = Replicas(**entries("restart", RESTART))
        run.walks = [Walk(**entries(name, WALK)) for name in groups if "walk" in name]
        for name in filter(lambda name: "trail" in name, groups):
            lists: Stored = {key: list(rows) for key, rows in entries(name, TRAIL_LISTS).items()}
            run.trails.append(Trail(**entries(name, TRAIL), **lists))
    if run.warm:
        rows = [*vars(run.ladder).values(), *(vars(run.replicas).values() if restart else ())]
        if {len(row) for row in rows} != {run.samples.shape[1], len(run.swaps.replica_at)}:
            raise ValueError("its ladder and its samples differ in their number of rungs")
        if not np.isfinite(run.biases[:, :3]).all() or not np.isfinite(run.samples.max(initial=0)):
            raise ValueError("it holds numbers that are not finite")
    return run
