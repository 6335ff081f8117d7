"""Crooks' relation, P_F(W) / P_R(-W) = e^((W - Delta F) / T), for a pull and its reverse."""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_expit

from zipper_mpi.numerics.mbar import Estimate

from ..result import Analysis, Summary
from ..reweighting.free_energy import solve_bennett
from .exact import group_starts, largest_deviation

NOWHERE = -1e7  # ln of the weight of a value that only one direction has seen
CELLS = 400  # for continuous work


@dataclass
class Crooks:
    work: np.ndarray  # of the forward pull, where both have been sampled well
    log_ratio: np.ndarray
    log_ratio_err: np.ndarray
    temperature: float
    summary: Summary


class _Direction:
    """One run, on the axis u = W / T of the forward pull. `sign` is -1 for the reverse one."""

    def __init__(self, analysis: Analysis, sign: int) -> None:
        assert analysis.mbar and analysis.model
        self.mbar, self.sign = analysis.mbar, sign
        self.scale = sign * analysis.unit / analysis.model.temperature
        self.u, self.total = self.scale * self.mbar.values, self.mbar.log_sums()
        self.step = 1 if self.scale > 0 else -1
        work, (low, high) = analysis.unit * self.mbar.values, analysis.distribution.valid
        self.valid = self.u[(low <= work) & (work <= high)]

    def log_density(self, u: np.ndarray) -> np.ndarray:
        """ln of the samples that this run expects at u, for each unit of probability."""
        x = u / self.scale
        step = 1 if x[0] <= x[-1] else -1
        return self.mbar.mixture.log_density(x[::step])[::step] + self.total.value[0]

    def cells(self, edges: np.ndarray) -> np.ndarray:
        return np.searchsorted(edges, self.u, side="right") - 1

    def counts(self, edges: np.ndarray) -> np.ndarray:
        return np.bincount(self.cells(edges) + 1, self.mbar.counts, len(edges) + 1)[1:-1]

    def sums(self, factor: np.ndarray, edges: np.ndarray, wanted: np.ndarray) -> Estimate:
        """ln sum P e^factor in the wanted cells between the edges, which must hold samples."""
        cells = self.cells(edges)
        starts = np.flatnonzero(np.append(True, np.diff(cells)))
        rows = np.searchsorted(self.step * cells[starts], self.step * wanted)
        return (self.mbar.log_sums(factor, starts) - self.total)[rows]


def _common_edges(both: tuple[_Direction, _Direction], lattice: bool) -> np.ndarray:
    low, high = max(d.valid.min() for d in both), min(d.valid.max() for d in both)
    u = np.sort(both[0].u[(low <= both[0].u) & (both[0].u <= high)])
    if not len(u):
        return u
    if lattice:
        return np.append(u, u[-1] + abs(both[0].scale)) - abs(both[0].scale) / 2
    # The margin keeps a point mass on one side of an edge, however each direction has rounded it.
    margin = 1e-7 * (1 + np.abs(u).max())
    return np.unique(np.append(u[:: len(u) // CELLS + 1] - margin, u[-1] + margin))


def _bennett(both: tuple[_Direction, _Direction], edges: np.ndarray) -> tuple[float, Estimate]:
    """Delta F / T from the common range, and ln of the ratio of Bennett's two sums, which is 0."""
    inside = [np.where((edges[0] <= d.u) & (d.u < edges[-1]), 0, NOWHERE) for d in both]
    sides = list(zip(both, inside, strict=True))
    forward, reverse = ((d.sign * d.u, d.mbar.log_weights(i) - d.total.value[0]) for d, i in sides)
    reduced_f = float(solve_bennett(forward, reverse))
    sums = (d.mbar.log_sums(log_expit(d.sign * (reduced_f - d.u)) + i) - d.total for d, i in sides)
    return reduced_f, _difference(*sums)


def compare(forward: Analysis, reverse: Analysis) -> Crooks | None:
    """Test the relation and estimate Delta F. None if the two runs have no range in common."""
    assert forward.model
    both, temperature = (_Direction(forward, 1), _Direction(reverse, -1)), forward.model.temperature
    edges = _common_edges(both, forward.distribution.k is not None)
    if not len(edges) or not all(d.mbar.covers(0) for d in both):
        return None
    counts = np.minimum(*(d.counts(edges) for d in both))
    if counts.sum() < 200:
        return None
    reduced_f, balance = _bennett(both, edges)

    def residuals(edges: np.ndarray, wanted: np.ndarray) -> Estimate:
        """ln[P_F / P_R] - (W - Delta F) / T in each cell. Each u counts as often as both see it."""
        sums = []
        for d in both:
            excess = d.u - reduced_f
            weight = -np.logaddexp(-both[0].log_density(d.u), excess - both[1].log_density(d.u))
            sums.append(d.sums(weight + excess * (d.sign < 0), edges, wanted))
        return _difference(*sums)

    starts = group_starts(counts)
    groups = residuals(np.append(edges[starts], edges[-1]), np.arange(len(starts)))
    groups.influences -= balance.influences
    blocks = min(d.total.influences.shape[1] for d in both)
    deviation, limit = largest_deviation(groups, 3 / counts.sum(), blocks)
    summary = {
        "holds": deviation <= limit,
        "largest_deviation": deviation,
        "deviation_limit": limit,
        "delta_f": temperature * reduced_f,
        "delta_f_err": temperature * balance.error.item(),
        "delta_f_exact": forward.distribution.delta_f_exact,
    }
    for d, name in zip(both, ("forward", "reverse"), strict=True):
        parts = [
            o.mbar.mean() if o is d else Estimate(np.zeros(1), 0 * o.total.influences) for o in both
        ]
        mean = _difference(*parts)  # of the values, times d.sign
        # Delta F falls where the imbalance rises, so its influences are minus the balance's.
        influences = d.scale * mean.influences + d.sign * balance.influences
        dissipated = Estimate(d.scale * mean.value - d.sign * reduced_f, influences)
        summary[f"dissipated_work_{name}"] = temperature * dissipated.value.item()
        summary[f"dissipated_work_{name}_err"] = temperature * dissipated.error.item()

    rows = np.flatnonzero(counts >= 10)[:: both[0].step]
    cells = residuals(edges, rows)
    middles = (edges[rows] + edges[rows + 1]) / 2
    if forward.distribution.k is not None:
        middles = edges[rows] + abs(both[0].scale) / 2
    return Crooks(
        temperature * middles, cells.value + middles - reduced_f, cells.error, temperature, summary
    )


def _difference(a: Estimate, b: Estimate) -> Estimate:
    """a - b for independent runs, whose blocks stand side by side."""
    return Estimate(a.value - b.value, np.hstack([a.influences, -b.influences]))
