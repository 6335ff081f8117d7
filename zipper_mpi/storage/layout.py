"""The HDF5 layout, which docs/formats.md describes. Every stored name is spelled out here."""

import json
import platform
import sys

import h5py
import numpy as np

from ..engine.types import (
    Attempt,
    Audit,
    Ends,
    Goal,
    Kept,
    Ladder,
    Population,
    Question,
    Replicas,
    Route,
    Run,
    Rung,
    Side,
    Signature,
    Stop,
    Swaps,
)
from ..settings.options import Method
from ..settings.stored import Stored
from ..version import __version__
from .legacy import Groups, migrate
from .records import packed, unpacked

FORMAT_VERSION = 4
PROGRAM = "zipper_mpi"
METHOD = "kernel theta_file depth side rungs seed"
LADDER = "inverse_theta windows moves tau met meeting calls failures"
SWAPS = "accepted replica_at heading round_trips"
RESTART = "states streams tunings spare"
WARMUP = "windowed families calls searched temperature_given"
ENDS = "closed valid"
GOAL = "error most_samples reached shortfall"
AUDIT = "work failure fresh compiled finished"
KEPT = "wanted states rounds rungs"
SIGNATURE = "far_values files hash_seed"
SIDE = "sign scouts calls stop note"
ATTEMPT = "under_way aim looking found too_short too_far refused overshot slow moves"
POPULATION = "states streams values bias tuning moves tally moments calls failures"
RUNG = "bias values moves tau settled log_z length calls failures route_shares median decades"
RUNG_RESTART = "states tuning"
ROUTE = "states tuning level amplitude scouts relearned amplitudes values log_weights"
QUESTION = "conditions log_bound implied answered deferred followed"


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
        "restart/questions": packed(run.questions, QUESTION),
        "warmup": {"finished": run.warm, "notes": "\n".join(run.notes)} | _named(run, WARMUP),
        "ends": _named(run.ends, ENDS) | {"notes": json.dumps(run.ends.notes)},
        "goal": _named(run.goal, GOAL),
        "audit": _named(run.audit, AUDIT),
        "signature": _named(run.signature, SIGNATURE),
        "kept": _named(run.kept, KEPT)
        | {"names": json.dumps(list(observed)), "observed": np.array(list(observed.values()))},
    }
    for number, side in enumerate(run.sides):
        home, restart = f"search/{number}", f"restart/search/{number}"
        groups[home] = _named(side, SIDE) | {"stop": int(side.stop)}
        groups[f"{home}/rungs"] = packed(side.rungs, RUNG)
        groups[f"{restart}/rungs"] = packed(side.rungs, RUNG_RESTART)
        groups[f"{restart}/routes"] = packed(side.routes, ROUTE)
        groups[f"{restart}/attempt"] = _named(side.attempt, ATTEMPT)
        if side.population:
            groups[f"{restart}/population"] = _named(side.population, POPULATION)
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


def _read_side(file: h5py.File, number: int, restart: bool) -> Side:
    side = Side(**_entries(file[f"search/{number}"]))
    side.stop, rungs = Stop(side.stop), _entries(file[f"search/{number}/rungs"])
    if restart:
        parts = {name: _entries(part) for name, part in file[f"restart/search/{number}"].items()}
        side.attempt, rungs = Attempt(**parts["attempt"]), {**rungs, **parts["rungs"]}
        side.routes = [Route(**route) for route in unpacked(parts["routes"], ROUTE)]
        side.population = Population(**parts["population"]) if "population" in parts else None
    side.rungs = [Rung(**rung) for rung in unpacked(rungs, f"{RUNG} {RUNG_RESTART}")]
    return side


def read_run(file: h5py.File, restart: bool) -> Run:
    names = [
        "parameters",
        "ladder",
        "swaps",
        "warmup",
        "ends",
        "goal",
        "kept",
        "audit",
        "signature",
    ]
    names += ["search/0", "search/1", *["restart"] * restart]
    groups: Groups = {name: dict(_entries(file[name])) for name in names if name in file}
    work = file["samples/work"]
    migrate(groups, int(file.attrs["format_version"]), float(work.attrs["unit"]))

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
        ends=Ends(**entries("ends", ENDS), notes=json.loads(groups["ends"]["notes"])),
        signature=Signature(**groups.get("signature", {})),
        audit=Audit(**groups.get("audit", {})),  # a run without one gets it when it is continued
        goal=Goal(**entries("goal", GOAL)),
        kept=Kept(**entries("kept", KEPT), observed=observed),
        warm=warmup["finished"],
        sides=[_read_side(file, number, restart) for number in range(len(file.get("search", ())))],
        **entries("warmup", WARMUP),
        notes=warmup["notes"].splitlines(),
        samples=work[()],
    )
    if restart:
        run.replicas = Replicas(**entries("restart", RESTART))
        questions = _entries(file["restart/questions"]) if "restart/questions" in file else {}
        run.questions = [Question(**question) for question in unpacked(questions, QUESTION)]
    if run.warm:
        sizes = {len(row) for row in vars(run.ladder).values()} | {run.samples.shape[1]}
        replicas = [run.swaps.replica_at, *(run.replicas.states, run.replicas.streams) * restart]
        if {size * run.families for size in sizes} != {len(rows) for rows in replicas}:
            raise ValueError("its ladder and its samples differ in their number of rungs")
        if not np.isfinite(run.biases[:, :3]).all() or not np.isfinite(run.samples.max(initial=0)):
            raise ValueError("it holds numbers that are not finite")
    return run
