"""Watch the ladder's own chains go in and out of a branch.

Swaps do not change how many replicas are in the branch. So unless the chains cross its border, that
number stays as the search has left it, and an error in it shows in no error bar.
"""

from collections.abc import Callable, Iterator

import numpy as np

from .parameters import BRANCHES


class Visits:
    """`watch(n)` says which chains of rung n are in the branch: at first, and after each tau."""

    def __init__(self, watch: Callable[[int], Iterator[np.ndarray]], rungs: int) -> None:
        self._watches = [watch(number) for number in range(rungs)]
        self._records = [[next(one)] for one in self._watches]
        self.shares = [float(first.mean()) for (first,) in self._records]  # of the stored states

    def _growing(self, number: int) -> Iterator[np.ndarray]:
        """A rung's records, shape (time, chains), for as long as more of them are asked for."""
        records = self._records[number]
        most = BRANCHES.visiting_records if number else BRANCHES.unbiased_records
        yield np.array(records)
        while len(records) * len(records[0]) <= most:
            records.append(next(self._watches[number]))
            yield np.array(records)

    def are_frequent(self, number: int, least: float) -> bool:
        return any(series.mean() >= least for series in self._growing(number))

    def cross(self, numbers: list[int]) -> bool:
        """Whether the chains of these rungs together cross often enough, in each direction."""
        shares, earlier = self.shares, np.zeros(2)
        for number in sorted(numbers, key=lambda number: abs(shares[number] - 0.5)):
            if number and shares[number - 1] == shares[number] == 1:  # the border lies behind it
                continue
            for series in self._growing(number):
                steps = np.diff(series * 1, axis=0)
                crossings = earlier + ((steps > 0).sum(), (steps < 0).sum())
                if crossings.min() >= BRANCHES.crossings:
                    return True
            earlier = crossings
        return False

    def takeover(self) -> int | None:
        """The rung from which on most chains are in the branch, if two rungs or more show that."""
        last = max((number for number, share in enumerate(self.shares) if share < 0.5), default=0)
        return last + 1 if last + 2 < len(self.shares) else None
