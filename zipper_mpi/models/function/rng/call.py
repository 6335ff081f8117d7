"""What each of the user's generators does during one call of a simulation.

A generator is steered: its draws are the next ones of the state. There are two exceptions. One that
the call has seeded with a constant is FIXED, and runs as it is. And one that was copied, or seeded
like another, must repeat that one's draws, so it has a `Reader`.
"""

import hashlib
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Final, Literal

import numpy as np

from ..failures import Unusable
from .seeds import Seeds, Site, describe, present_site
from .tape import STREAMS

if TYPE_CHECKING:
    from .generator import StateGenerator

FIXED: Final = "fixed"
UNSTEERED: dict[int, Any] = {}  # FIXED by id, for generators that are no part of any model


@dataclass(eq=False)
class Sequence:
    """The numbers of one seed: for each stream, the places of the state that hold them."""

    places: list[list[int]] = field(default_factory=lambda: [[] for _ in range(STREAMS)])
    only_reader: "Reader | None" = None  # once compiled code, which notes no places, has drawn


@dataclass(eq=False)
class Reader:
    """A generator's position in a sequence."""

    sequence: Sequence = field(default_factory=Sequence)
    used: list[int] = field(default_factory=lambda: [0] * STREAMS)

    def copy(self) -> "Reader":
        return Reader(self.sequence, self.used.copy())

    def is_behind(self) -> bool:
        return self.used != list(map(len, self.sequence.places))


@dataclass
class Seeded:
    """A generator that has been seeded, and has not been used since."""

    site: Site
    identify: Callable[[], tuple[Hashable, bool]]  # gives its state, and whether that is fresh


Role = Literal["fixed"] | Reader | None


class Call:
    present: "Call | None" = None  # in all threads, as a library may simulate in one of its own

    def __init__(self, rng: "StateGenerator", seeds: Seeds, salt: float) -> None:
        self.rng, self.seeds, self._salt = rng, seeds, salt
        self.roles: dict[int, Role | Seeded] = UNSTEERED.copy()  # by id
        self.saved: dict[Hashable, Role] = {}  # by the states that the model has asked for
        self.entropies: set[int] = set()  # what stands for the system's entropy in this call
        self.seedings: list[tuple[Site, Hashable]] = []  # those that may be constants
        self.refusal: Unusable | None = None  # kept, since the model or a thread may swallow it
        self.sequences: dict[Hashable, Sequence] = {}
        self._alive: list[object] = []  # so that no id is used twice

    def entropy(self) -> int:
        """128 bits that differ from state to state. What is seeded with them is steered."""
        digest = hashlib.blake2b(f"{self._salt!r} {len(self.entropies)}".encode(), digest_size=16)
        self.entropies.add(entropy := int.from_bytes(digest.digest(), "big"))
        return entropy

    @cached_property
    def seed_sequence(self) -> np.random.SeedSequence:
        """That of `rng`."""
        return np.random.SeedSequence(self.entropy())

    def assign(self, generator: object, role: Role | Seeded) -> None:
        if id(generator) not in UNSTEERED:
            self._alive.append(generator)
            self.roles[id(generator)] = role

    def seed(self, generator: object, identify: Callable[[], tuple[Hashable, bool]]) -> None:
        self.assign(generator, Seeded(present_site(), identify))

    def role(self, generator: object) -> Role:
        role = self.roles.get(id(generator))
        if isinstance(role, Seeded):
            state, is_fresh = role.identify()
            role = self.reader_of(state) if is_fresh else self.role_of_seed(role.site, state)
            self.roles[id(generator)] = role
        return role

    def role_of_seed(self, site: Site, seed: Hashable) -> Role:
        """Two drawn seeds that agree by rare accident count as different, as wider ones would."""
        self.seedings.append((site, seed))
        if self.seeds.is_steered(site, seed):
            if not self.seeds.are_reused:
                self.sequences.pop(seed, None)
        elif site in self.seeds.tried or seed not in self.sequences or not self.seeds.are_known:
            return FIXED
        return self.reader_of(seed)

    def reader_of(self, seed: Hashable) -> Reader:
        return Reader(self.sequences.setdefault(seed, Sequence()))

    def position(self, generator: object) -> Role:
        """Where a generator stands. From now on its draws are noted, so they can be repeated."""
        if (role := self.role(generator)) is None:
            self.assign(generator, role := Reader())
        return role.copy() if isinstance(role, Reader) else role

    def restore(self, generator: object, state: Hashable) -> None:
        """Set a generator to a state. Unless this call has saved that state, it is a seed."""
        if state not in self.saved:
            self.seed(generator, lambda: (state, False))
        else:
            role = self.saved[state]
            self.assign(generator, role.copy() if isinstance(role, Reader) else role)

    def draw(self, reader: Reader, method: Callable[..., Any], *given: Any, **named: Any) -> Any:
        """Call `method(rng, ...)` on the reader's next numbers: known ones first, then new ones."""
        cursor, used, places = self.rng.cursor, reader.used, reader.sequence.places
        first = unread = cursor[:STREAMS].tolist()
        if reader.sequence.only_reader not in (None, reader):
            self.refuse("after compiled code has drawn them")
        if reader.is_behind():
            first = [
                p[n] if n < len(p) else u for p, n, u in zip(places, used, unread, strict=True)
            ]
            for stream, place in enumerate(first):
                cursor[stream] = place
        try:
            return method(self.rng, *given, **named)
        finally:
            scattered = False
            for stream, end in enumerate(cursor[:STREAMS].tolist()):
                if count := end - first[stream]:
                    known = places[stream]
                    new = range(unread[stream], unread[stream] + used[stream] + count - len(known))
                    known += new
                    used[stream] += count
                    scattered |= known[used[stream] - 1] != end - 1
                    cursor[stream] = new.start + len(new)
                else:
                    cursor[stream] = unread[stream]
            if scattered:
                self.refuse("in portions of other sizes")

    def hand_to_compiled_code(self, reader: Reader) -> None:
        if reader.is_behind() or reader.sequence.only_reader not in (None, reader):
            self.refuse("in compiled code")
        reader.sequence.only_reader = reader

    def refuse(self, how: str) -> None:
        self.refusal = self.refusal or Unusable(
            f"draws the numbers of one seed or saved state a second time {how} "
            f"({describe(present_site())}), which the sampler cannot follow; draw them once, into "
            "an array, and use that twice"
        )


@contextmanager
def paused() -> Iterator[None]:
    """Meanwhile all generators are their own selves."""
    call, Call.present = Call.present, None
    try:
        yield
    finally:
        Call.present = call
