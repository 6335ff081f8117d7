"""Do neighbouring rungs overlap?"""

import numpy as np

from ..gluing.rungs import Rung

THIN = 0.03  # an overlap


def gap_problems(rungs: list[Rung], overlap: np.ndarray, linked: np.ndarray) -> list[str]:
    def pairs(which: np.ndarray) -> str:
        return "; ".join(f"{rungs[i].name} and {rungs[i + 1].name}" for i in np.flatnonzero(which))

    problems = []
    if (sparse := ~linked & (overlap >= THIN)).any():
        problems.append(
            f"too few samples lie where the rungs at theta = {pairs(sparse)} overlap, so nothing "
            "beyond them is glued; run longer, or add rungs between them"
        )
    if (apart := ~linked & (overlap < THIN)).any():
        problems.append(
            f"no overlap between the rungs at theta = {pairs(apart)}, so nothing beyond a gap "
            "is glued; add rungs between them (in the sampler, more --rungs)"
        )
    if (thin := linked & (overlap < THIN)).any():
        problems.append(
            f"the rungs at theta = {pairs(thin)} barely overlap, so the error bars beyond them "
            "are rough; add rungs between them"
        )
    return problems
