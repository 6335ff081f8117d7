"""What some states' records say about the outcomes of all sites."""

import math
from dataclasses import dataclass

import numpy as np

from . import records
from .parameters import BRANCHES
from .rewriting import Site

# Outcomes are numbered site by site. A condition is an outcome, and the least number of its hits.
Condition = tuple[int, int]
MET = 2.0  # the closeness of a state that meets a condition; all others have less


def site_of(outcome: int) -> int:
    return outcome // records.OUTCOMES


def fields_of(conditions: tuple[Condition, ...]) -> np.ndarray:
    """Where the records have the hits of each condition's outcome, and then the last one's gap."""
    sites, outcomes = np.divmod([outcome for outcome, _ in conditions], records.OUTCOMES)
    hits = sites * records.WIDTH + records.HITS + outcomes
    return np.append(hits, hits[-1] + records.OUTCOMES)


def closeness(hits: np.ndarray, gaps: np.ndarray, wanted: int) -> np.ndarray:
    """It rises as a state comes closer to having so many hits."""
    return np.where(hits >= wanted, MET, np.where(hits == wanted - 1, -gaps, -math.inf))


@dataclass
class Survey:
    """Each array has a row for each state, and a column for each outcome."""

    hits: np.ndarray
    gaps: np.ndarray
    counts: np.ndarray  # for each outcome, whether it means something in these states

    @classmethod
    def of(cls, fields: np.ndarray, sites: list[Site]) -> "Survey":
        """From all fields of the records, a row for each state."""
        table = fields.reshape(len(fields), len(sites), records.WIDTH)
        hits, gaps = table[..., records.HITS : records.GAPS], table[..., records.GAPS :]
        crowded = table[..., records.CROWDED].any(axis=0)
        is_order = np.array([site.is_order for site in sites])
        apart = is_order & ~crowded & hits[..., 4:].any(axis=(0, 2))
        counts = np.empty((len(sites), records.OUTCOMES), bool)
        counts[:, :2] = np.where(is_order, ~apart, ~crowded)[:, None]
        counts[:, 2:] = np.where(is_order, apart, ~crowded)[:, None]
        return cls(hits.reshape(len(table), -1), gaps.reshape(len(table), -1), counts.ravel())

    def closeness(self, condition: Condition) -> np.ndarray:
        outcome, wanted = condition
        return closeness(self.hits[:, outcome], self.gaps[:, outcome], wanted)

    def share(self, condition: Condition) -> float:
        return float(np.mean(self.hits[:, condition[0]] >= condition[1]))

    def implied(self) -> np.ndarray:
        """The conditions that all states meet, a row for each."""
        least = self.hits.min(axis=0).astype(np.int64)
        return np.c_[np.flatnonzero(least), least[least > 0]]

    def varying(self, given: tuple[Condition, ...]) -> list[Condition]:
        """The conditions that chance has a say in. One that is given may be met once more."""
        found: dict[bytes, Condition] = {}
        for outcome in np.flatnonzero(self.counts).tolist():
            usual = np.sort(self.hits[:, outcome])[len(self.hits) // 2]
            condition = outcome, 1 + int(usual) * (outcome in dict(given))
            if len(np.unique(close := self.closeness(condition))) > 1:
                found.setdefault(close.tobytes(), condition)
        return list(found.values())

    def is_nearer(self, condition: Condition, other: "Survey") -> bool:
        """Whether many of these states are closer to a condition than nearly all the others."""
        if condition[1] > 1:  # a further hit, for which the others lack the first
            return False
        ours, theirs = (
            np.quantile(survey.closeness(condition), level, method="lower")
            for survey, level in zip((self, other), BRANCHES.nearer, strict=True)
        )
        return bool(ours > theirs)
