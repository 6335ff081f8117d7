"""The tuning numbers of the search for rare branches, with their reasons."""

from typing import NamedTuple


class _Branches(NamedTuple):
    # Which outcomes are questions.
    rare: float = 1 / 32  # an outcome as common as this is in the search's population of 32 chains
    snapshots: int = 4  # of the particles in a survey, which then shows such an outcome 8 times
    parts: int = 3  # of each tail, as an outcome may be missing from one stretch of it alone
    surveyed_rungs: int = 3  # of each part
    nearer: tuple[float, float] = (0.8, 0.95)  # quantiles whose order noise cannot reverse
    most: int = 64  # questions that are followed; each costs a few per cent of a run
    further_decades: float = 1.5  # beyond the depth, which the search knows only roughly
    spare_decades: float = 2  # beyond the last row; a rarer branch changes no row by 1 %
    deepest: float = 300  # decades that doubles can hold
    plain_steps: int = 3000  # draws and decisions of a call; with more, compiling saves time

    # Subset simulation.
    particles: int = 64  # so that 16 survive each level
    survivors: float = 0.25  # the share that gives the least variance for a decade
    stretches: tuple[float, ...] = (1, 1 / 3, 1 / 10, 1 / 100, 1e-9)  # of the state; one at least
    redraws: float = 0.25  # of the moves, which cross plateaus and renew what the guide ignores
    least_share: float = 0.04  # of the other moves, for each length of stretch
    forgetting: float = 0.8  # of the gains in each step, so that they follow from level to level
    distance: float = 1 / 3  # squared changes of the quantile: those of two independent draws
    most_steps: int = 40  # in a level, which then finds a step up of probability 10^-3
    pushes: int = 1024  # of single numbers on a plateau, which try each of 500 in both directions
    push: float = 7  # in standard deviations; a uniform number is then still distinct from 1
    bisections: int = 8  # of a push, which give its chance to a fifth
    shaking_steps: int = 8  # between snapshots; each redraws a tenth of a state or more
    # A population is frozen if it has passed more levels than the first number, and its guide has
    # changed less often than the second in the last of them. It then has no way to go on.
    frozen: tuple[int, int] = (3, 8)

    # The comparison with the ladder.
    points: tuple[float, ...] = (0.5, 0.7, 0.85)  # quantiles of a rung, before the next takes over
    last_points: tuple[float, ...] = (0.95, 1)  # of the last rung, where its rows run out
    settling_rungs: int = 3  # beyond a doubt; a branch that takes over shows in two of them
    negligible: float = 0.02  # share of a row, which changes its log10 P by 0.01
    ruling: float = 0.25  # share that changes it by 0.1
    errors: float = 2  # standard errors of a share, and a further factor for the noise of
    missing: float = 3  # the ladder, by which the chains may fall short of it
    visiting_records: int = 256  # of a rung's chains; about the fewest independent ones of a run
    unbiased_records: int = 1024  # of the unbiased rung, whose every sample is independent
    crossings: int = 5  # each way in those; a usual run then has some tens


BRANCHES = _Branches()
