"""A distribution of work, as rows."""

from dataclasses import dataclass

import numpy as np

CLEARANCE = 2.5  # standard deviations between what matters and the law's end


def log_sum(terms: np.ndarray) -> float:
    top = terms.max()
    return float(top + np.log(np.exp(terms - top).sum()))


@dataclass(frozen=True)
class Law:
    """A distribution of work, as `pulls_needed` takes it.

    Attributes:
        work: W / kT, shape (rows,).
        log_p: The natural logarithm of each row's probability, up to a constant, shape (rows,).
        whole: No lower work is possible, so the rows are not merely cut off there.

    Example:
        >>> work = np.linspace(-150, 150, 5000)
        >>> normal = analysis.Law(work, -((work - 50) ** 2) / 200)  # its spread is 10 kT
    """

    work: np.ndarray
    log_p: np.ndarray
    whole: bool = False

    def tidy(self) -> "Law":
        """The rows that have a probability, by rising work, and normalised."""
        work, log_p = np.asarray(self.work, float), np.asarray(self.log_p, float)
        rows = np.flatnonzero(np.isfinite(log_p))
        rows = rows[np.argsort(work[rows], kind="stable")]
        return Law(work[rows], log_p[rows] - (log_sum(log_p[rows]) if len(rows) else 0), self.whole)

    def delta_f(self) -> float:
        """-ln <e^-W>."""
        return -log_sum(self.log_p - self.work)

    def shifted(self, by: float) -> "Law":
        return Law(self.work + by, self.log_p, self.whole)

    def reaches(self, log_factor: np.ndarray) -> bool:
        """Whether P times the factor has died away above the lowest row."""
        weights = np.exp(self.log_p + log_factor - log_sum(self.log_p + log_factor))
        above = self.work - self.work[0]
        mean = weights @ above
        return self.whole or bool(mean > CLEARANCE * np.sqrt(weights @ (above - mean) ** 2) > 0)

    def merged(self, width: float) -> "Law":
        """One row for each cell of this width, with the same probability and <e^-W>."""
        cells = np.floor((self.work - self.work[0]) / width)
        first = np.diff(cells, prepend=-1) > 0
        starts, cell = np.flatnonzero(first), first.cumsum() - 1
        top, left = np.maximum.reduceat(self.log_p, starts), self.work[starts]
        p = np.exp(self.log_p - top[cell])
        total = np.add.reduceat(p, starts)
        tilted = np.add.reduceat(p * np.exp(left[cell] - self.work), starts)
        return Law(left - np.log(tilted / total), top + np.log(total), self.whole)


def log_sums_from(terms: np.ndarray) -> np.ndarray:
    """ln of the sum of e^terms from each index on, and then of the empty sum."""
    return np.append(np.logaddexp.accumulate(terms[::-1])[::-1], -np.inf)
