"""What each of the user's generators does during one call of a simulation.

A generator is steered: its draws are the next ones of the state. There are two exceptions. One that
the call has seeded with a constant is FIXED, and runs as it is. And one that was copied, or seeded
like another, must repeat that one's draws, so it has a `Reader`.
"""

import ctypes
import hashlib
import sys
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from types import FrameType
from typing import Any, Final, Literal, Protocol

import numpy as np

from ..failures import Unusable
from ..source import Site, describe
from .tape import STREAMS, hashed

FIXED: Final = "fixed"
UNSTEERED: dict[
    int, Literal["fixed"]
] = {}  # FIXED by id, for generators that are no part of any model
Seedings = list[tuple[Site, Hashable]]  # those of one call
FEWEST_TRIALS, MOST_TRIALS = 8, 64
# A seed counts as fresh if at most one in so many calls repeats another's. That takes some
# hundreds of values. Fewer are a choice among fixed samples, and the chain can visit them all.
CALLS_PER_REPEAT = 16
_THIS_FOLDER = str(Path(__file__).parent)
# What the four functions of numpy's bitgen_t return.
_KINDS: list[Any] = [ctypes.c_uint64, ctypes.c_uint32, ctypes.c_double, ctypes.c_uint64]
_pointer_in = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


def present_site() -> Site:
    lines: list[tuple[str, int]] = []
    frame: FrameType | None = sys._getframe()
    while frame and frame.f_code.co_name != "run_on_state":
        line = frame.f_code.co_filename, frame.f_lineno
        if not line[0].startswith(_THIS_FOLDER) and line not in lines:
            lines.append(line)
        frame = frame.f_back
    return tuple(lines)


class Source(Protocol):
    """The generator that reads the state. Its cursor is described in `tape.py`."""

    cursor: memoryview
    address: int


class Seeds:
    """Which of a simulation's seeds are constants, and which come from its draws.

    A seed is a plain number that may have passed through any arithmetic, so one call cannot tell.
    The model is therefore tried at fixed states, which gives every rank the same answer. Where in
    doubt, a generator stays as it is: that is the model as written, though harder to sample.
    """

    def __init__(self, are_known: bool = False) -> None:
        self.are_known = are_known  # if so from the start, all count as constants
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

    def __init__(self, rng: Source, seeds: Seeds, salt: float) -> None:
        self.rng, self.seeds, self._salt = rng, seeds, salt
        self.roles: dict[int, Role | Seeded] = {**UNSTEERED}  # by id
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


def state_key(state: object) -> Hashable:
    """What tells one state of a bit generator from another."""
    if isinstance(state, dict):
        return tuple(map(state_key, state.get("state", state).values()))
    return state if isinstance(state, int) else np.asarray(state, np.uint64).tobytes()


def saved_state(
    call: Call, bits: object, kind: type[np.random.BitGenerator]
) -> Mapping[str, object]:
    """A steered generator has no state of its own, so a made-up one stands for its position."""
    role = call.position(bits)
    with paused():
        state = kind(call.entropy()).state
    call.saved[state_key(state)] = role
    return state


class Bits(np.random.BitGenerator):
    """A bit generator that reads the state. It feeds the methods that numpy alone provides.

    The high 32 bits of a word rise with one uniform number, and the low ones are its hash.
    """

    def __new__(cls, uniform: Any = None) -> Any:
        """Given a seed, as by scipy for a child of `rng`, it makes an ordinary bit generator."""
        return super().__new__(cls) if callable(uniform) else np.random.PCG64(uniform)

    def __init__(self, uniform: Callable[[], float]) -> None:
        super().__init__(0)
        self.on_saving: Callable[[], None] = lambda: None
        self._uniform = uniform
        self.error: BaseException | None = None  # one that could not pass through numpy's C code
        self._filler = np.random.default_rng(0)
        sources = self._word, lambda _: self._word(_) >> 32, self._double, self._word
        self._callbacks = [
            ctypes.CFUNCTYPE(kind, ctypes.c_void_p)(source)
            for kind, source in zip(_KINDS, sources, strict=True)
        ]
        fields = (ctypes.c_void_p * 5).from_address(_pointer_in(self.capsule, b"BitGenerator"))
        fields[1:] = [ctypes.cast(callback, ctypes.c_void_p) for callback in self._callbacks]

    @property
    def seed_seq(self) -> np.random.SeedSequence:
        """A new one in each call. What is seeded from it is steered."""
        return Call.present.seed_sequence if Call.present else np.random.SeedSequence()

    _seed_seq = seed_seq

    @property
    def state(self) -> Any:
        if not (call := Call.present):
            return np.random.PCG64().state
        self.on_saving()
        return saved_state(call, self, np.random.PCG64)

    @state.setter
    def state(self, state: Any) -> None:
        if call := Call.present:
            self.on_saving()
            call.restore(self, state_key(state))
            if not isinstance(call.role(self), Reader):
                raise ValueError("rng can only return to a state that it had in the same call")

    def _twin(self) -> np.random.PCG64:
        twin = np.random.PCG64(self.seed_seq)
        twin.state = self.state
        return twin

    def __reduce__(self) -> Any:
        return self._twin().__reduce__()

    def jumped(self, jumps: int = 1) -> np.random.PCG64:
        return self._twin().jumped(jumps)

    def spawn(self, n_children: int) -> list[np.random.PCG64]:  # type: ignore[override]
        return [np.random.PCG64(seed) for seed in self.seed_seq.spawn(n_children)]

    def _double(self, unused: object) -> float:
        try:
            return self._uniform()
        except BaseException as error:
            self.error = error
            return self._filler.random()  # a constant could keep a rejection loop going for ever

    def _word(self, unused: object) -> int:
        u = self._double(unused)
        return int(u * 2**32) << 32 | int(hashed(u, 0)) >> 32
