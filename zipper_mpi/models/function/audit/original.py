"""The model as its author would run it, with the real generators of numpy, Python and numba.

Only their seeds are ours, so that one seed gives one run file. This module and its imports must
stay free of all that translates a model.
"""

import gc
import inspect
import math
import os
import pickle
import random
import sys
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

import numpy as np

from ..failures import described
from ..rng.entropy import BIT_GENERATORS, seeded
from ..source import with_constants

BLOCK = 20  # calls between two seedings, which take long. A stopped audit goes on at a block.


@dataclass
class Interface:
    """How the function is called, and what of its result is W."""

    n_random: int | None
    takes_rng: bool
    vectorized: bool
    key: str | None
    file: str


@dataclass
class ModelFile:
    """All that a fresh process needs."""

    interface: Interface
    source: str
    constants: Mapping[str, object]
    module: str
    search_path: list[str]
    uses_numba: bool


def _is_users_kernel(thing: object) -> bool:
    if not type(thing).__module__.startswith("numba.") or "Dispatcher" not in type(thing).__name__:
        return False
    home = getattr(getattr(thing, "py_func", None), "__module__", None) or "numba"
    return home.partition(".")[0] not in ("numba", "zipper_mpi")


def _variables(function: Callable[..., object]) -> dict[str, object]:
    """Those of its module, and those that it closes over."""
    variables = dict(getattr(function, "__globals__", {}))
    with suppress(TypeError, ValueError):
        variables |= inspect.getclosurevars(function).nonlocals
    return variables


def _seed_all(seed: int) -> None:
    np.random.seed(seed)  # noqa: NPY002
    random.seed(seed + 1)


class Original:
    """Call number i depends on the seed and on its own block alone."""

    def __init__(self, function: Callable[..., object], interface: Interface) -> None:
        self._function, self._interface = function, interface
        things = [thing for thing in gc.get_objects() if isinstance(type(thing).__module__, str)]
        self._of_numpy = [thing for thing in things if type(thing) in BIT_GENERATORS]
        self._legacy = [thing for thing in things if type(thing) is np.random.RandomState]
        self._of_python = [thing for thing in things if type(thing) is random.Random]
        self._names = {
            id(getattr(thing, "_bit_generator", thing)): zlib.crc32(name.encode())
            for name, thing in _variables(function).items()
            if type(thing) in (np.random.Generator, np.random.RandomState, random.Random)
        }
        self._seed_numba = None
        if any(map(_is_users_kernel, things)):
            self._seed_numba = sys.modules["numba"].njit(_seed_all)

    @contextmanager
    def _generators_seeded(self, seed: int) -> Iterator[None]:
        """Those at the top of a file too, or every block and every run would repeat its draws.

        They are told apart by name, or else by their state: their order in memory is no guide.
        """
        with ExitStack() as stack:
            for legacy in self._legacy:
                stack.callback(legacy.set_state, legacy.get_state(legacy=False))
                legacy.set_state({**legacy.get_state(legacy=False), "has_gauss": 0})
            for bits in self._of_numpy:
                stack.callback(setattr, bits, "state", bits.state)
                bits.state = type(bits)([seed, self._names.get(id(bits), bits.random_raw())]).state
            for generator in self._of_python:
                stack.callback(generator.setstate, generator.getstate())
                generator.seed(
                    seed << 64 | self._names.get(id(generator), generator.getrandbits(64))
                )
            if self._seed_numba:
                stack.callback(self._seed_numba, int.from_bytes(os.urandom(3), "big"))
                self._seed_numba(seed % 2**31)
            stack.enter_context(seeded(f"audit {seed}"))
            yield

    def block(self, entropy: int, number: int) -> Iterator[tuple[float, str]]:
        """W of each call; or NaN, and how it failed."""
        seeds = random.Random(f"audit {entropy} {number}")
        with self._generators_seeded(seeds.getrandbits(64)), np.errstate(all="ignore"):
            for _ in range(BLOCK):
                try:
                    work = self._call(np.random.default_rng(seeds.getrandbits(128)))
                except (Exception, SystemExit) as error:
                    yield math.nan, described(error, self._interface.file)
                else:
                    yield (work, "") if math.isfinite(work) else (math.nan, f"returned {work}")

    def _call(self, rng: np.random.Generator) -> float:
        way = self._interface
        if way.n_random is None:
            result = self._function(rng) if way.takes_rng else self._function()
        else:
            xi = rng.random(way.n_random)
            result = self._function(xi[None] if way.vectorized else xi)
        return float(np.asarray(result[way.key] if isinstance(result, Mapping) else result).item())


def _load(model: ModelFile) -> Callable[..., object]:
    """As `python model.py` would, but under another name than __main__."""
    path = model.interface.file
    folder = Path(path).resolve().parent
    sys.path[:], sys.argv[:] = [str(folder), *model.search_path], [path]
    for beside in folder.glob("*.py"):  # it comes first, even if we have imported its namesake
        sys.modules.pop(beside.stem, None)
    module = sys.modules[model.module] = ModuleType(model.module)
    module.__file__ = path
    code = compile(with_constants(model.source, path, model.constants), path, "exec")
    if model.uses_numba:  # what it draws while it is imported must be what the run has drawn
        import numba

        numba.njit(_seed_all)(0)
    with seeded("model"):
        exec(code, names := vars(module))
    return names["simulate" if model.interface.n_random is None else "work"]


def serve(folder: str) -> None:
    """Answer each line "entropy block" with the next call of that block, as "W cause"."""
    requests, answers = os.fdopen(os.dup(0)), os.fdopen(os.dup(1), "w")
    for stream in (0, 1):  # the model may read and print as it likes
        os.dup2(os.open(os.devnull, os.O_RDWR), stream)
    os.environ["NUMBA_CACHE_DIR"] = folder  # the user's own cache may hold other constants
    model = pickle.loads(Path(folder, "model").read_bytes())
    original = Original(_load(model), model.interface)
    calls: Iterator[tuple[float, str]] = iter(())
    for line in requests:
        if not (call := next(calls, None)):
            call = next(calls := original.block(*map(int, line.split())))
        print(repr(call[0]), ascii(call[1])[1:-1], file=answers, flush=True)
