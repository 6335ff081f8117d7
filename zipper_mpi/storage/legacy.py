"""Bring the groups of an older run file up to date, in memory. The next checkpoint writes them."""

import json
import math
from typing import Any

import numpy as np

from ..numerics.bias import WIDTH, Bias, bias_rows
from ..settings.stored import NUMPY_SAMPLERS

Groups = dict[str, dict[str, Any]]
AFRESH = "the run had stopped in the warm-up of an earlier version, so its search began afresh"
SCOUTED = "Hidden routes were looked for in wild draws at every third step outward."
NOT_SCOUTED = (
    "No search for hidden routes was made, so a route that begins far out would be missed."
)
NO_BRANCHES = "The version that began this run did not look for rare branches in the source."


def migrate(groups: Groups, version: int, unit: float) -> None:
    if version == 1:
        _from_format_1(groups, unit)
    if version <= 2:
        _from_format_2(groups, version)
    if version <= 3:
        _from_format_3(groups, unit)
        _note_numpy_samplers(groups["parameters"])
    if version <= 3 and "model" in groups["parameters"] and len(groups["ladder"]["inverse_theta"]):
        groups["warmup"]["searched"] += f" {NO_BRANCHES}"


def _from_format_1(groups: Groups, unit: float) -> None:
    """Format 1 had only tilts, no --error and no kept states."""
    ladder, none = groups["ladder"], np.zeros(0, np.int64)
    ladder["windows"] = bias_rows(ladder["inverse_theta"])[:, 1:]
    groups["warmup"]["windowed"] = False
    ended = [note for note in groups["warmup"]["notes"].splitlines() if "seems to end" in note]
    words = ("towards low", "towards high")[:: 1 if unit > 0 else -1]
    closed = np.array([any(note.startswith(word) for note in ended) for word in words])
    groups["ends"] = {"closed": closed, "valid": np.array([-math.inf, math.inf])}
    groups["goal"] = {"error": 0.0, "most_samples": 0, "reached": math.inf, "shortfall": ""}
    groups["kept"] = {"wanted": 100, "states": none, "rounds": none, "rungs": none}
    groups["kept"] |= {"names": "[]", "observed": none}


def _from_format_2(groups: Groups, version: int) -> None:
    """Format 2 had another search, one ladder, no count of calls, and other moves."""
    ladder, warmup, size = groups["ladder"], groups["warmup"], groups["parameters"].get("n_random")
    restart = groups.get("restart", {})
    restart["spare"], warmup["families"], warmup["calls"], warmup["searched"] = (
        np.zeros(0),
        1,
        0,
        "",
    )
    if not warmup["finished"]:
        ladder.update(dict.fromkeys(ladder, np.zeros(0)))
        restart.update(dict.fromkeys(("states", "streams", "tunings"), np.zeros(0)))
        warmup["windowed"], warmup["notes"] = False, AFRESH
    rungs = len(ladder["inverse_theta"])
    ladder["calls"], ladder["failures"] = np.zeros((2, rungs), int)
    if size and rungs:
        scouted = version == 2 and size <= 5000 and "theta_file" not in groups["parameters"]
        warmup["searched"] = SCOUTED if scouted else NOT_SCOUTED
        if "states" in restart:
            rows = zip(restart["tunings"], ladder["windows"], strict=True)
            restart["tunings"] = _function_tunings(list(rows), size, version)
            restart["states"] = np.delete(restart["states"], 3, axis=1)
            restart["states"][:, 1:3] = 3, size


def _from_format_3(groups: Groups, unit: float) -> None:
    """Format 3 kept the warning of an end only among the other notes."""
    notes = groups["warmup"]["notes"].splitlines()
    notes += [side["note"] for name, side in groups.items() if name.startswith("search/")]
    words = ("towards low", "towards high")[:: 1 if unit > 0 else -1]
    ends = [next((note for note in notes if note.startswith(word)), "") for word in words]
    groups["ends"]["notes"], groups["warmup"]["temperature_given"] = json.dumps(ends), False


def _note_numpy_samplers(physics: dict[str, Any]) -> None:
    """A simulation's fingerprint ends with its most draws of 8 kinds. The third fed numpy."""
    if "model" in physics and "n_random" not in physics and physics["fingerprint"][-8:][2]:
        physics["learned"] = NUMPY_SAMPLERS


def _function_tunings(
    rows: list[tuple[np.ndarray, np.ndarray]], n: int, version: int
) -> np.ndarray:
    """They keep their laws, and the kinds and sizes of move that they used."""
    from ..models.function.moves import adaptation as tuner  # only now, as it loads numba
    from ..models.function.moves import tuning as t

    kinds = [t.REDRAW, t.SHIFT, t.PULL, t.NUDGE, t.LEAP, t.FLIP, t.EXCHANGE, t.TURN, t.JUMP]
    tunings = []
    for old, window in rows:
        shares, scales = np.zeros(len(kinds)), np.ones(len(kinds))
        if version == 1:
            shares[[0, 1, 3]], scales[:2] = (*old[3:5], 1 - old[3:5].sum()), old[1:3]
            laws = [t.new_law(*old[5:].reshape(2, n))]
        else:
            shares, scales = old[WIDTH + 3 :][: 2 * len(kinds)].reshape(2, -1)
            most = 13 if n <= 200 else 7 if n <= 5000 else 1
            centres, widths, _ = old[-3 * most * n :].reshape(3, most, n)
            used = range(1, int(old[WIDTH]) + 1) or [0]
            laws = [t.new_law(centres[row], widths[row]) for row in used]
        tunings.append(t.with_laws(tuner.unbiased_tuning(n), laws))
        named, chances = t.parts(tunings[-1]), np.zeros((t.KINDS, t.SIZES))
        for kind, share, scale in zip(kinds, shares, scales, strict=True):
            size = (t.SIZES - 1) * math.log(scale) / math.log(max(n, 2))
            if kind in (t.SHIFT, t.NUDGE):
                size = t.SIZES - 1.5 + math.log(scale, 2.4)
            chances[kind, int(np.clip(size, 0, t.SIZES - 1))] = max(share, 0)
        named.bias[:], named.arms[:] = Bias(old[0], *window), chances.cumsum()
    longest = max(map(len, tunings))
    return np.array([[np.pad(tuning, (0, longest - len(tuning)))] * 2 for tuning in tunings])
