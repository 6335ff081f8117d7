"""Files of formats 1 to 3. They are brought up to date in memory, until the next checkpoint."""

import json
import math

import h5py
import numpy as np

from ..engine.samples import Method, Samples
from ..engine.types import Run, Rung, Stop, sides_of
from ..numerics.bias import WIDTH, bias_rows
from .restart import provenance_of
from .results import Groups, read_entries

AFRESH = "the run had stopped in the warm-up of an earlier version, so its search began afresh"
SCOUTED = "Hidden routes were looked for in wild draws at every third step outward."
NOT_SCOUTED = (
    "No search for hidden routes was made, so a route that begins far out would be missed."
)
NO_BRANCHES = "The version that began this run did not look for rare branches in the source."
_NONE = np.zeros(0)


def migrate(groups: Groups, file: h5py.File, version: int) -> None:
    """Give the groups of the results the entries of format 4."""
    if version == 1:
        _from_format_1(groups)
    if version <= 2:
        _from_format_2(groups, version)
    _from_format_3(groups, file)


def _end_notes(notes: list[str], unit: float) -> list[str]:
    """The warnings of the low and the high values, which only their words told apart."""
    words = ("towards low", "towards high")[:: 1 if unit > 0 else -1]
    return [next((note for note in notes if note.startswith(word)), "") for word in words]


def _from_format_1(groups: Groups) -> None:
    """Format 1 had only tilts, no --error and no kept states."""
    ladder, warmup, none = groups["ladder"], groups["warmup"], np.zeros(0, np.int64)
    ladder["windows"], warmup["windowed"] = bias_rows(ladder["inverse_theta"])[:, 1:], False
    notes = _end_notes(warmup["notes"].splitlines(), groups["samples"]["unit"])
    closed = np.array(["seems to end" in note for note in notes])
    groups["ends"] = {"closed": closed, "valid": np.array([-math.inf, math.inf])}
    groups["goal"] = {"error": 0.0, "most_samples": 0, "reached": math.inf, "shortfall": ""}
    groups["kept"] = {"wanted": 100, "states": none, "rounds": none, "rungs": none}
    groups["kept"] |= {"names": "[]", "observed": none}


def _from_format_2(groups: Groups, version: int) -> None:
    """Format 2 had one ladder, no count of calls, and no record of how routes were looked for."""
    ladder, warmup, size = groups["ladder"], groups["warmup"], groups["parameters"].get("n_random")
    ladder["calls"], ladder["failures"] = np.zeros((2, len(ladder["inverse_theta"])), int)
    warmup |= {"families": 1, "calls": 0, "searched": ""}
    if size and warmup["finished"]:
        scouted = version == 2 and size <= 5000 and "theta_file" not in groups["parameters"]
        warmup["searched"] = SCOUTED if scouted else NOT_SCOUTED


def _from_format_3(groups: Groups, file: h5py.File) -> None:
    """Format 3 sampled all rungs at once, and mixed its results with the search's internals."""
    samples, warmup, physics = groups["samples"], groups["warmup"], groups["parameters"]
    if not len(samples["work"]):
        samples["work"], groups["ladder"] = np.zeros((0, 0)), dict.fromkeys(groups["ladder"], _NONE)
    (count, rungs), ladders = samples["work"].shape, warmup["families"]
    samples |= {"counts": np.full(rungs, count), "further": _NONE}
    rounds = -(-count // ladders)
    groups["swaps"]["offered"] = ladders * ((rounds + 1 - np.arange(max(rungs - 1, 0)) % 2) // 2)

    sides = list(file.get("search", {}).values())
    notes = [*warmup["notes"].splitlines(), *(read_entries(side)["note"] for side in sides)]
    method = Method(depth=physics.get("depth", Method.depth), side=physics.get("side", "both"))
    groups["ends"]["notes"] = json.dumps(_end_notes(notes, samples["unit"]))
    groups["ends"]["depths"] = method.depths(samples["unit"])
    groups["provisional"] = _search_values([] if samples["complete"] else sides)
    groups["goal"]["growth"], groups["kept"]["most_bytes"] = "", 100_000_000

    was_placed = physics["least_rungs"] > 1 or "rungs" in physics or "theta_file" in physics
    warmup["burns_in"] = ladders > 1 and not was_placed
    warmup["entropy"], warmup["temperature_given"] = file["restart/entropy"][()], False
    warmup["reach"] = "" if count else "an earlier version has left it"
    if "model" in physics and count:
        warmup["searched"] += f" {NO_BRANCHES}"
    # A simulation's fingerprint ends with its most draws of 8 kinds. The third fed numpy.
    if "model" in physics and "n_random" not in physics and physics["fingerprint"][-8:][2]:
        physics["learned"] = "numpy_samplers"


def _search_values(sides: list[h5py.Group]) -> dict[str, object]:
    """Format 3 held them until replica exchange had as many independent samples."""
    tables = []
    for side in filter(lambda table: "bias" in table, (read_entries(s["rungs"]) for s in sides)):
        values = np.split(side["values"], side["values_shapes"].prod(axis=1).cumsum()[:-1])
        columns = side["bias"].reshape(-1, WIDTH), values, side["calls"], side["failures"]
        tables.append(list(zip(*columns, strict=True)))
    rows = tables[0][::-1] + tables[-1][1:] if tables else []
    biases, series, calls, failures = zip(*rows, strict=True) if rows else [()] * 4
    return {
        "islands": 4,
        "bias": np.array(biases),
        "values": np.concatenate([_NONE, *series]),
        "counts": np.array([len(one) for one in series], int),
        "calls": calls,
        "failures": failures,
    }


def resumed(samples: Samples, file: h5py.File, version: int) -> Run:
    """The run goes on from its ladder's replicas. If it has no samples, its search begins again."""
    run = Run(**provenance_of(samples))
    if not samples.rungs:
        run.notes, run.windowed, run.searched = [AFRESH], False, ""
        return run
    restart, size = read_entries(file["restart"]), len(samples.rungs)
    states, streams = restart["states"], restart["streams"]
    if {len(states), len(streams)} != {size * run.ladders}:
        raise ValueError("its ladder and its replicas differ in their number of rungs")
    is_users = "fingerprint" in run.physics  # the built-in kernels' tunings have not changed
    if is_users and version <= 2:
        states = np.delete(states, 3, axis=1)
        states[:, 1:3] = 3, run.physics["n_random"]
    spare, rungs = restart.get("spare", _NONE).reshape(-1, size), []
    for number, series in enumerate(samples.rungs):
        rung = Rung(**vars(series), states=states[number::size], streams=streams[number::size])
        rung.samples = np.append(rung.samples, spare[:, number].astype(rung.samples.dtype))
        rung.tuning, rung.values = restart["tunings"][number], rung.samples[None, -1000:] * 1.0
        if is_users:
            rung.tuning = _proposals(rung.tuning, int(states[0, 2]), version)
        rung.is_equilibrated = not is_users
        rungs.append(rung)
    run.sides, run.was_placed, run.has_old_tunings = sides_of(rungs), True, is_users
    for end, side in enumerate(run.sides):
        side.depth = float(run.depths[end])
        side.published = side.final = len(side.rungs)
        side.limit, side.note = side.sign * float(run.ends.valid[end]), run.ends.notes[end]
        if run.ends.closed[end]:
            side.stop = Stop.SUPPORT_ENDS
        elif side.note or math.isfinite(side.limit):
            side.stop = Stop.LIMITED
    return run


def _proposals(tuning: np.ndarray, n: int, version: int) -> np.ndarray:
    """All that an old tuning had learned of its routes: shape (routes, 2, n).

    These are a centre and a width for each normal number. The rest is soon learned again.
    """
    if version == 1:
        return tuning[5:].reshape(1, 2, n)
    if version == 2:
        most = 13 if n <= 200 else 7 if n <= 5000 else 1
        rows = tuning[-3 * most * n :].reshape(3, most, n)[:2].swapaxes(0, 1)
        return rows[1 : int(tuning[WIDTH]) + 1] if tuning[WIDTH] else rows[:1]
    routes, head = int(tuning[0, WIDTH + 1]), 2143 + n  # the mix of the moves, and their focus
    return tuning[0, head:][: routes * (2 * n + 2)].reshape(routes, -1)[:, 2:].reshape(-1, 2, n)
