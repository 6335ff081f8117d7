"""The restart data in a run file: the fields of a `Run` that the results do not hold.

It mirrors the engine's types, so it has a version of its own. Any change to those types, or to the
layout of a kernel's states or tunings, needs a new RESTART_VERSION and a step in `legacy.py`.
"""

from collections.abc import Callable
from dataclasses import fields, is_dataclass, replace
from enum import Enum
from typing import Any, get_args, get_origin, get_type_hints

import h5py
import numpy as np

from ..engine.samples import Provenance, Samples, stacked
from ..engine.types import Run, Rung, Side
from ..numerics.bias import Bias
from .results import read_entries, write_entries

RESTART_VERSION = 1
Pack = Callable[[np.ndarray], np.ndarray]  # gives a kernel's states in their stored form
_IN_RESULTS = {field.name for field in fields(Provenance)}
_LARGE = 2**16  # bytes of an array that is written by itself, and not copied to join the others


def provenance_of(samples: Samples) -> dict[str, Any]:
    return {name: getattr(samples, name) for name in _IN_RESULTS}


def write_restart(run: Run, pack: Pack, group: h5py.Group) -> None:
    def stored(rungs: list[Rung], published: int = 0) -> list[Rung]:
        rungs = [replace(r, states=pack(r.states)) if len(r.states) else r for r in rungs]
        return [
            *(_beyond(rung, run.samples_wanted) for rung in rungs[:published]),
            *rungs[published:],
        ]

    low, high = (replace(side, rungs=stored(side.rungs, side.published)) for side in run.sides)
    del high.rungs[0]  # the two share it
    group.attrs["version"] = RESTART_VERSION
    _write(replace(run, sides=[low, high], placed=stored(run.placed)), group)


def _beyond(rung: Rung, count: int) -> Rung:
    """Without the first `count` samples and their kept states, which are among the results."""
    later = slice(np.searchsorted(rung.kept_at, count), None)
    kept = {name: getattr(rung, name)[later] for name in ("kept", "kept_at", "observed")}
    return replace(rung, samples=rung.samples[count:], **kept)


def read_restart(samples: Samples, group: h5py.Group) -> Run:
    run = Run(**provenance_of(samples), **_read(Run, group))
    run.sides[1].rungs.insert(0, run.sides[0].rungs[0])
    for rung, series in zip(run.result, samples.rungs, strict=True):
        rung.samples = np.append(series.samples, rung.samples.astype(series.samples.dtype))
        rung.kept_at = np.append(series.kept_at, rung.kept_at)
        rung.kept = stacked([series.kept, rung.kept], 0)
        rung.observed = stacked([series.observed, rung.observed], np.nan)
    return run


def _own_fields(kind: type) -> dict[str, Any]:
    hints = get_type_hints(kind).items()
    return {name: hint for name, hint in hints if kind is not Run or name not in _IN_RESULTS}


def _record_type(hint: Any) -> Any:
    """That of a list of records, or of a record that may be None. None for any other hint."""
    return next((kind for kind in get_args(hint) if is_dataclass(kind)), None)


def _write(record: Run | Side, group: h5py.Group) -> None:
    for name, hint in _own_fields(type(record)).items():
        value, kind = getattr(record, name), _record_type(hint)
        if kind is Side:
            for number, side in enumerate(value):
                _write(side, group.create_group(f"{name}/{number}"))
        elif kind and value:
            _write_table(value if isinstance(value, list) else [value], group.create_group(name))
        elif not kind:
            write_entries(group, {name: value.value if isinstance(value, Enum) else value})


def _read(record_type: type, group: h5py.Group) -> dict[str, Any]:
    entries = read_entries(group)
    found: dict[str, Any] = {}
    for name, hint in _own_fields(record_type).items():
        if (kind := _record_type(hint)) is Side:
            found[name] = [Side(**_read(Side, side)) for side in group[name].values()]
        elif kind:
            table = _read_table(kind, group[name]) if name in group else []
            found[name] = table if get_origin(hint) is list else next(iter(table), None)
        else:
            found[name] = hint(entries[name])
    return found


def _write_table(records: list[Any], group: h5py.Group) -> None:
    """A column for each field, since HDF5 is slow to write many small objects.

    Arrays are laid end to end, and NAME_shapes has their shapes.
    """
    for field in fields(records[0]):
        cells = [getattr(record, field.name) for record in records]
        if not isinstance(cells[0], np.ndarray):
            group[field.name] = np.array(cells)
            continue
        rank = max(cell.ndim for cell in cells)
        group[f"{field.name}_shapes"] = [cell.shape + (-1,) * (rank - cell.ndim) for cell in cells]
        cells = [cell for cell in cells if cell.size] or cells[:1]
        if cells[0].nbytes < _LARGE:
            group[field.name] = np.concatenate([cell.ravel() for cell in cells])
            continue
        ends = np.cumsum([cell.size for cell in cells])
        column = group.create_dataset(field.name, (ends[-1],), cells[0].dtype)
        for cell, end in zip(cells, ends, strict=True):
            column[end - cell.size : end] = cell.ravel()


def _read_table(kind: type, group: h5py.Group) -> list[Any]:
    entries = read_entries(group)
    columns: dict[str, list[Any]] = {}
    for name, hint in get_type_hints(kind).items():
        if hint is np.ndarray:
            shapes = entries[f"{name}_shapes"]
            pieces = np.split(entries[name], np.abs(shapes).prod(axis=1).cumsum()[:-1])
            columns[name] = [p.reshape(s[s >= 0]) for p, s in zip(pieces, shapes, strict=True)]
        else:
            columns[name] = [Bias(*x) if hint is Bias else hint(x) for x in entries[name].tolist()]
    rows = zip(*columns.values(), strict=True)
    return [kind(**dict(zip(columns, row, strict=True))) for row in rows]
