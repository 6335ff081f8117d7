"""All that the rest of the program knows of a model."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import ClassVar, Literal, Protocol

import numpy as np

from ..engine.kernel import Kernel
from ..engine.samples import Signature
from ..engine.types import Run
from ..settings.flags import Given
from ..settings.stored import Stored


@dataclass(frozen=True)
class Memory:
    """About how many bytes a run takes."""

    tables: int
    rung: int
    sample: int
    cause: str  # the flags that set these, for a message


@dataclass(frozen=True)
class Labels:
    """The words of the plots."""

    title: str = ""
    work: str = "work $W$"
    lattice: str = ""  # the name of W / unit, if the distribution is drawn against that
    control: str = "force $f$"
    name: str = ""  # plain text that tells it from other runs in a legend


class Auditor(Protocol):
    """Checks on rank 0 that the sampler runs a user's model as it was written."""

    def start(self) -> None:
        """Get ready for `sample`, beside the other work of starting."""

    def sample(self, run: Run) -> Iterator[None]:
        """Bring the run's audit up to date. After each yield the run can be saved and resumed."""

    def repeat(self, run: Run) -> None:
        """Raise BeginAgain if the original gives other values at the latest states."""

    def close(self) -> None: ...


class Model(ABC):
    """A process whose work is sampled. It is made by `from_flags` or `restore`."""

    TITLE: ClassVar[str]  # of its flags in --help
    CHOSEN_BY: ClassVar[str]  # the flag, and entry of the physics, that selects it
    FLAGS: ClassVar[tuple[type, ...]]  # the dataclasses that declare its flags
    # What a kept state holds, and so how it is drawn: the open length at each step of a pull,
    # numbers that are uniform in (0, 1) without a bias, or numbers of which nothing is known.
    STATES: ClassVar[Literal["lengths", "uniform", "numbers"]] = "numbers"
    temperature: float  # kT in the unit of the work
    is_work = True  # whether W is known to be one, so that Delta F means something
    labels = Labels()

    @classmethod
    @abstractmethod
    def from_flags(cls, given: Given) -> "Model":
        """Check the flags, and read the files that they name."""

    @classmethod
    def continuing(cls, given: Given, earlier: Callable[[], Stored]) -> "Model":
        """The same for a job. `earlier` reads the physics of the run in its output, if any."""
        return cls.from_flags(given)

    @classmethod
    @abstractmethod
    def restore(cls, physics: Stored) -> "Model":
        """The model that has this physics. It reads no file and executes nothing."""

    @abstractmethod
    def physics(self) -> Stored:
        """All that decides P(W), defaults included. Its order is part of the seed."""

    @abstractmethod
    def kernel_name(self, asked: str) -> str:
        """The name of the chain to use, for a --kernel that may be empty."""

    @abstractmethod
    def memory(self, name: str) -> Memory: ...

    @abstractmethod
    def kernel(self, name: str, given: Given) -> Kernel:
        """The Markov chain. `given` has this rank's own flags, for what no message can carry.

        numba is imported only here, once the input has been checked.
        """

    def auditor(self, given: Given) -> Auditor | None:
        """None if the sampler runs no translation of the model."""
        return None

    def signature(self, depth: float) -> Signature:
        """For a job that has its chain."""
        return Signature()

    def blames_sets(self, run: Run) -> str:
        """If the order of sets may be why the model does not repeat this run: what to say."""
        return ""

    def packed(self, states: np.ndarray) -> np.ndarray:
        """The kernel's states as a run file holds them: without what can be computed again."""
        return states

    def unpacked(self, states: np.ndarray) -> np.ndarray:
        """The inverse. It leaves whole states as they are."""
        return states

    def reproduces(self, states: np.ndarray) -> bool:
        """Whether rows that begin with a value and end with a kept state still fit together."""
        return True

    @property
    def direction(self) -> Literal["forward", "reverse"] | None:
        """A pull is forward if its force rises. None for a model that names no forces."""
        physics = self.physics()
        if "f_start" not in physics or "f_end" not in physics:
            return None
        return "reverse" if physics["f_end"] < physics["f_start"] else "forward"

    def is_reversed_by(self, other: "Model") -> bool:
        """Whether this is a forward pull, and the other its reverse."""
        return False
