"""Lists of records as a few arrays, since HDF5 is slow to write many small objects."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..settings.stored import Stored


def packed(records: Sequence[object], names: str) -> Stored:
    """A column for each field. Arrays are laid end to end, and NAME_shapes has their shapes."""
    columns = {}
    for name in names.split() if records else ():
        cells = [getattr(record, name) for record in records]
        if not isinstance(cells[0], np.ndarray):
            columns[name] = np.array(cells)
            continue
        rank = max(cell.ndim for cell in cells)
        columns[f"{name}_shapes"] = np.array([c.shape + (-1,) * (rank - c.ndim) for c in cells])
        columns[name] = np.concatenate([c.ravel() for c in cells if c.size] or [cells[0].ravel()])
    return columns


def unpacked(columns: Stored, names: str) -> list[dict[str, Any]]:
    """The fields of each record. Those that the columns lack are left out."""
    found = {}
    for name in (name for name in names.split() if name in columns):
        if (shapes := columns.get(f"{name}_shapes")) is None:
            found[name] = columns[name].tolist()
            continue
        pieces = np.split(columns[name], np.abs(shapes).prod(axis=1).cumsum()[:-1])
        found[name] = [p.reshape(s[s >= 0]) for p, s in zip(pieces, shapes, strict=True)]
    return [dict(zip(found, cells, strict=True)) for cells in zip(*found.values(), strict=True)]
