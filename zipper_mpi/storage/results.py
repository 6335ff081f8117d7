"""The results in a run file, as docs/formats.md describes them. Every later version must read them.

So each stored name is spelled out here, and none depends on how the sampler works.
"""

import json
from collections.abc import Mapping
from typing import Any

import h5py
import numpy as np

from ..engine.samples import (
    Audit,
    Ends,
    Goal,
    Method,
    Samples,
    Series,
    Signature,
    Stored,
    Trips,
    stacked,
)
from ..numerics.bias import Bias

Groups = dict[str, dict[str, Any]]  # the entries of each group of a file
GROUPS = "samples parameters ladder swaps warmup ends goal kept audit signature provisional"
_METHOD = "kernel theta_file depth side rungs seed"
_LADDER = "tau met meeting calls failures"
_TRIPS = "replica_at heading round_trips"
_WARMUP = "windowed burns_in calls searched temperature_given reach"
_GOAL = "error most_samples reached shortfall growth"
_AUDIT = "work failure fresh compiled finished"
_SIGNATURE = "far_values files hash_seed"
_CELLS = 2**20  # of the samples, which are turned into rows at a time


def write_entries(group: h5py.Group, entries: Mapping[str, object]) -> None:
    """Attributes hold at most 64 KiB, so only plain numbers go there."""
    for key, value in entries.items():
        (group if isinstance(value, np.ndarray | str) else group.attrs)[key] = value


def read_entries(group: h5py.Group) -> dict[str, Any]:
    entries = {key: np.asarray(value).item() for key, value in group.attrs.items()}
    for key, item in group.items():
        if isinstance(item, h5py.Dataset):
            entries[key] = item.asstr()[()] if h5py.check_string_dtype(item.dtype) else item[()]
    return entries


def _named(record: object, names: str) -> dict[str, object]:
    return {name: getattr(record, name) for name in names.split()}


def _columns(rungs: list[Series], names: str) -> dict[str, np.ndarray]:
    return {name: np.array([getattr(rung, name) for rung in rungs]) for name in names.split()}


def _joined(arrays: list[np.ndarray], kind: type = float) -> np.ndarray:
    return np.concatenate([array for array in arrays if len(array)] or [np.zeros(0, kind)])


def write_results(run: Samples, file: h5py.File) -> None:
    rungs, pairs, provisional = run.rungs, run.rungs[:-1], run.provisional
    biases = run.biases
    observed = stacked([rung.observed for rung in rungs], np.nan)
    missing = len(run.observables) - observed.shape[1]  # a script may have added some
    observed = np.pad(observed, ((0, 0), (0, missing)), constant_values=np.nan)
    groups: dict[str, Stored] = {
        "samples": {
            "counts": np.array([len(rung.samples) for rung in rungs], np.int64),
            "further": _joined([rung.samples[run.count :] for rung in rungs]),
        },
        "parameters": {**run.parameters, "least_rungs": run.least_rungs},
        "ladder": {
            "inverse_theta": _inverse_thetas(run, biases[:, 0]),
            "windows": biases[:, 1:],
            "moves": np.array([rung.thinning for rung in rungs], np.int64),
            **_columns(rungs, _LADDER),
        },
        "swaps": {**_columns(pairs, "offered accepted"), **_named(run.trips, _TRIPS)},
        "warmup": {
            "finished": not run.reach,
            "families": run.ladders,
            "entropy": str(run.entropy),
            "notes": "\n".join(filter(None, [*run.notes, *run.ends.notes])),
            **_named(run, _WARMUP),
        },
        "ends": {
            "depths": run.depths,
            "notes": json.dumps(run.ends.notes),
            **_named(run.ends, "closed valid"),
        },
        "goal": _named(run.goal, _GOAL),
        "audit": _named(run.audit, _AUDIT),
        "signature": _named(run.signature, _SIGNATURE),
        "kept": {
            "wanted": run.states_wanted,
            "most_bytes": run.kept_bytes,
            "states": stacked([rung.kept for rung in rungs], 0),
            "rounds": _joined([rung.kept_at for rung in rungs], np.int64),
            "rungs": np.repeat(np.arange(len(rungs)), [len(rung.kept) for rung in rungs]),
            "names": json.dumps(run.observables),
            "observed": observed.T,
        },
        "provisional": {
            "islands": run.islands,
            "counts": np.array([len(rung.samples) for rung in provisional], np.int64),
            "values": _joined([rung.samples for rung in provisional]),
            **_columns(provisional, "bias calls failures"),
        },
    }
    for name, entries in groups.items():
        write_entries(file.create_group(name), entries)
    kind = rungs[0].samples.dtype if rungs else float
    work = file.create_dataset("samples/work", (run.count, len(rungs)), kind)
    work.attrs.update(unit=run.unit, lattice=run.lattice, wanted=run.samples_wanted)
    for first in range(0, run.count, step := _CELLS // max(len(rungs), 1)):
        rows = slice(first, min(first + step, run.count))
        work[rows] = np.array([rung.samples[rows] for rung in rungs]).T


def _inverse_thetas(run: Samples, tilts: np.ndarray) -> np.ndarray:
    """Those of a --theta-file are stored as they were given, to the last digit."""
    if run.method.theta_file is None or not len(tilts):
        return tilts / run.unit + 0.0
    return np.sort(1 / run.method.theta_file + 0.0)[:: int(np.sign(run.unit))]


def read_groups(file: h5py.File) -> Groups:
    groups = {name: read_entries(file[name]) for name in GROUPS.split() if name in file}
    attributes = {**file["samples/work"].attrs, "complete": file.attrs["complete"]}
    groups["samples"] |= {key: np.asarray(value).item() for key, value in attributes.items()}
    return groups


def samples_in(groups: Groups) -> Samples:
    def entries(group: str, names: str) -> Stored:
        return {name: groups[group][name] for name in names.split()}

    samples, warmup, ends = groups["samples"], groups["warmup"], groups["ends"]
    physics, end_notes = dict(groups["parameters"]), json.loads(ends["notes"])
    method = Method(**{name: physics.pop(name) for name in _METHOD.split() if name in physics})
    return Samples(
        least_rungs=physics.pop("least_rungs"),
        physics=physics,
        method=method,
        depths=ends["depths"],
        entropy=int(warmup["entropy"]),
        unit=float(samples["unit"]),
        lattice=bool(samples["lattice"]),
        samples_wanted=samples["wanted"],
        complete=bool(samples["complete"]),
        ladders=warmup["families"],
        notes=[note for note in warmup["notes"].splitlines() if note not in end_notes],
        **entries("warmup", _WARMUP),
        states_wanted=groups["kept"]["wanted"],
        kept_bytes=groups["kept"]["most_bytes"],
        observables=json.loads(groups["kept"]["names"]),
        ends=Ends(**entries("ends", "closed valid"), notes=end_notes),
        goal=Goal(**entries("goal", _GOAL)),
        audit=Audit(**groups.get("audit", {})),  # a run without one gets it when it is continued
        signature=Signature(**groups.get("signature", {})),
        trips=Trips(**entries("swaps", _TRIPS)),
        rungs=_rungs_in(groups),
        provisional=_provisional_in(groups["provisional"]),
        islands=groups["provisional"]["islands"],
    )


def _rungs_in(groups: Groups) -> list[Series]:
    samples, ladder, swaps, kept = (groups[name] for name in ["samples", "ladder", "swaps", "kept"])
    work, counts = samples["work"], samples["counts"]
    if {len(column) for column in ladder.values()} | {len(counts)} != {work.shape[1]}:
        raise ValueError("its ladder and its samples differ in their number of rungs")
    biases = np.c_[ladder["inverse_theta"] * samples["unit"], ladder["windows"]]
    if not np.isfinite(biases[:, :3]).all() or not np.isfinite(work.max(initial=0)):
        raise ValueError("it holds numbers that are not finite")
    further = np.split(samples["further"].astype(work.dtype), np.cumsum(counts - len(work))[:-1])
    order = np.argsort(kept["rungs"], kind="stable")
    kept_rows = np.split(order, np.searchsorted(kept["rungs"][order], np.arange(1, len(counts))))
    observed = kept["observed"].reshape(-1, len(order) or 1).T
    rungs = []
    for number, bias in enumerate(biases.tolist()):
        rung = Series(Bias(*bias), np.concatenate([work[:, number], further[number]]))
        rung.thinning, rung.meeting = int(ladder["moves"][number]), ladder["meeting"][number]
        rung.tau, rung.met = float(ladder["tau"][number]), bool(ladder["met"][number])
        rung.calls, rung.failures = int(ladder["calls"][number]), int(ladder["failures"][number])
        if number < len(swaps["accepted"]):
            rung.offered, rung.accepted = (int(swaps[n][number]) for n in ("offered", "accepted"))
        if len(rows := kept_rows[number]):
            rung.kept, rung.kept_at = kept["states"][rows], kept["rounds"][rows]
            rung.observed = observed[rows]
        rungs.append(rung)
    return rungs


def _provisional_in(group: Stored) -> list[Series]:
    values = np.split(group["values"], np.cumsum(group["counts"])[:-1])
    rows = zip(group["bias"].tolist(), values, group["calls"], group["failures"], strict=False)
    return [
        Series(Bias(*bias), some, calls=int(calls), failures=int(failures))
        for bias, some, calls, failures in rows
    ]
