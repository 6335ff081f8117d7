"""Which of a simulation's seeds are constants, and which come from its draws.

A seed is a plain number that may have passed through any arithmetic, so one call cannot tell. The
model is therefore tried at fixed states, which gives every rank the same answer. Where in doubt, a
generator stays as it is: that is the model as written, though harder to sample.
"""

import sys
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator
from pathlib import Path
from types import FrameType

from ..program import is_users_file

Site = tuple[tuple[str, int], ...]  # the files and lines of the calls that lead to it, inner first
Seedings = list[tuple[Site, Hashable]]  # those of one call
FEWEST_TRIALS, MOST_TRIALS = 8, 64
# A seed counts as fresh if at most one in so many calls repeats another's. That takes some
# hundreds of values. Fewer are a choice among fixed samples, and the chain can visit them all.
CALLS_PER_REPEAT = 16
_THIS_FOLDER = str(Path(__file__).parent)


def present_site() -> Site:
    lines: list[tuple[str, int]] = []
    frame: FrameType | None = sys._getframe()
    while frame and frame.f_code.co_name != "run_on_state":
        line = frame.f_code.co_filename, frame.f_lineno
        if not line[0].startswith(_THIS_FOLDER) and line not in lines:
            lines.append(line)
        frame = frame.f_back
    return tuple(lines)


def describe(site: Site) -> str:
    """Its innermost line in the user's own files, if there is one."""
    file, line = next((place for place in site if is_users_file(place[0])), (*site, ("?", 0))[0])
    return f"{Path(file).name}, line {line}"


def describe_all(sites: Iterable[Site]) -> str:
    return " and ".join(dict.fromkeys(map(describe, sites)))


class Seeds:
    def __init__(self) -> None:
        self.are_known = False
        self.drawn: dict[Site, set[Hashable]] = {}  # where seeds are drawn; the exceptions there
        self.tried: set[Site] = set()
        self.are_reused = False  # whether a call has used a drawn seed twice, as if by intent
        self.constant: list[Site] = []  # where every trial has used the same seed

    def is_steered(self, site: Site, seed: Hashable) -> bool:
        return site in self.drawn and seed not in self.drawn[site]

    def learn(self, trials: Iterator[Seedings]) -> None:
        calls = [next(trials) for _ in range(FEWEST_TRIALS)]
        if not calls[0] or any(call != calls[0] for call in calls):
            calls += [next(trials) for _ in range(FEWEST_TRIALS, MOST_TRIALS)]
        by_site: dict[Site, dict[int, list[Hashable]]] = defaultdict(lambda: defaultdict(list))
        for index, call in enumerate(calls):
            for site, seed in call:
                by_site[site][index].append(seed)
        for site, by_call in by_site.items():
            counts = Counter(seed for seeds in by_call.values() for seed in set(seeds))
            constants = {seed for seed, count in counts.items() if 2 * count > len(by_call)}
            others = (
                [seed for seed in seeds if seed not in constants] for seeds in by_call.values()
            )
            firsts = [seeds[0] for seeds in others if seeds]
            repeats = len(firsts) - len(set(firsts))
            if len(firsts) >= FEWEST_TRIALS and repeats * CALLS_PER_REPEAT <= len(firsts):
                self.drawn[site] = constants
            if constants and len(by_call) > 1:
                self.constant.append(site)
        for call in calls:
            drawn = [seed for site, seed in call if self.is_steered(site, seed)]
            self.are_reused |= len(set(drawn)) < len(drawn)
        self.tried, self.are_known = set(by_site), True
