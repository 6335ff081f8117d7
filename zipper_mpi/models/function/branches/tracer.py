"""Call a model with probes in its code, and read what they have recorded."""

import copy
import gc
import inspect
import linecache
import math
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from types import CodeType, FunctionType, MethodType, ModuleType

import numba
import numpy as np

from zipper_mpi.numerics.compiling import Native, compiled

from ..evaluators.function import FunctionEvaluator
from ..jit.reaching import is_jitted, replaced
from ..moves import metropolis as kernel
from ..source import is_users_file
from ..watch import HASTY, Mode
from . import records
from .parameters import BRANCHES
from .probes import PROBES
from .rewriting import Rewriter, Site, probe_name, rewritten

_WRAPPERS: Native = (partial, "func"), (MethodType, "__func__")
# Outcomes are numbered site by site. A condition is an outcome, and the least number of its hits.
Condition = tuple[int, int]
MET = 2.0  # the closeness of a state that meets a condition; all others have less


def _home(thing: Native) -> dict[str, Native]:
    """The globals of a module, or of the module that defines a function, class or object."""
    for kind, attribute in _WRAPPERS:
        thing = getattr(thing, attribute) if isinstance(thing, kind) else thing
    thing = thing.py_func if is_jitted(thing) else thing
    if isinstance(thing, FunctionType):
        return thing.__globals__
    if not isinstance(thing, ModuleType):
        kind = thing if isinstance(thing, type) else type(thing)
        thing = sys.modules.get(kind.__module__)
    return object.__getattribute__(thing, "__dict__") if thing else {}  # which loads no lazy module


def _users_modules(function: object) -> list[dict[str, Native]]:
    """The globals of the function's module, and of the user's other modules that it leads to."""
    modules = [_home(function)]
    for names in modules:
        for home in map(_home, list(names.values())):
            if is_users_file(home.get("__file__")) and not any(home is one for one in modules):
                modules.append(home)
    return modules


def _as_compiled(function: FunctionType) -> CodeType:
    """Its code. numba clears a flag in that if it is called while a profiler is set."""
    return function.__code__.replace(co_flags=function.__code__.co_flags | inspect.CO_OPTIMIZED)


def _functions_in(code: CodeType) -> Iterator[CodeType]:
    for part in code.co_consts:
        if isinstance(part, CodeType):
            yield from [part] * (part.co_name == "<lambda>" or part.co_name.isidentifier())
            yield from _functions_in(part)


@compiled
def _scan_compiled(
    address: int,
    first: int,
    states: np.ndarray,
    written: np.ndarray,
    blank: np.ndarray,
    fields: np.ndarray,
    rows: np.ndarray,
) -> int:
    """Fill the rows from `first` on. Returns the one that needs Python, with the records blank."""
    for row in range(first, len(states)):
        for i in range(len(blank)):
            written[i] = blank[i]
        rows[row, 0] = kernel.call(address, states[row]) if address else math.nan
        if not math.isfinite(rows[row, 0]):
            for i in range(len(blank)):
                written[i] = blank[i]
            return row
        for i in range(len(fields)):
            rows[row, 1 + i] = written[fields[i]]
    return len(states)


class Tracer:
    """It has no `sites` if the model has no source, or none that decides."""

    def __init__(self, model: FunctionEvaluator) -> None:
        self.model, self.sites = model, list[Site]()
        self._modules = _users_modules(model.program.function)
        homes = set(map(id, self._modules))
        functions = [
            one
            for one in gc.get_objects()
            if type(one) is FunctionType and id(one.__globals__) in homes
        ]
        files = sorted({function.__code__.co_filename for function in functions})
        sources = {file: "".join(linecache.getlines(file)) for file in files}
        sources |= {model.file: model.program.source} if model.program.source else {}
        self._rewrite(sources, 0)  # to count the sites, as the code holds their records' addresses
        self._blank = records.blank_records(len(self.sites)).ravel()
        self._records = self._blank.copy()
        codes = self._rewrite(sources, self._records.ctypes.data)
        self._codes = [(one, new) for one in functions if (new := codes.get(_as_compiled(one)))]
        self.has_source = bool(self._codes)
        self._plain = self._twin()
        self._compiled: FunctionEvaluator | None = None
        self._kernels: dict[Native, Native] = {
            value: numba.njit(value.py_func)
            for names in self._modules
            for value in list[Native]([*names.values(), model.program.function])
            if is_jitted(value) and id(value.py_func.__globals__) in homes
        }
        if self._kernels and (function := self._kernels.get(model.program.function)):
            self._plain.program = replace(model.program, function=function)

    def _twin(self) -> FunctionEvaluator:
        twin = copy.copy(self.model)
        twin.address = 0
        return twin

    def _rewrite(self, sources: dict[str, str], address: int) -> dict[CodeType, CodeType]:
        """The code with probes, for that of each function in these files."""

        def new_record(site: Site) -> int:
            self.sites.append(site)
            return address + 8 * records.WIDTH * (len(self.sites) - 1)

        def new_store() -> int:
            self._stores.append(np.zeros(1 + records.STORED))
            return self._stores[-1].ctypes.data

        self._stores: list[np.ndarray] = []
        self.sites, codes = [], dict[CodeType, CodeType]()
        for file, source in sources.items():
            with suppress(SyntaxError, ValueError), warnings.catch_warnings():
                warnings.simplefilter("ignore")
                tree = rewritten(source, Rewriter(file, new_record, new_store, self.model.cursor))
                old, new = (compile(one, file, "exec", dont_inherit=True) for one in (source, tree))
                pairs = zip(_functions_in(old), _functions_in(new), strict=True)
                codes |= {a: b for a, b in pairs if a.co_freevars == b.co_freevars}
        return codes

    @contextmanager
    def _probed(self) -> Iterator[None]:
        """Meanwhile the user's functions have probes, those under their own @njit too."""
        with ExitStack() as stack:
            for function, code in self._codes:
                stack.enter_context(replaced(function, "__code__", code))
            for names in self._modules:
                kernels = {
                    name: value
                    for name, value in (names.items() if self._kernels else ())
                    if is_jitted(value)
                }
                stack.callback(names.update, kernels)
                names.update({name: self._kernels.get(one, one) for name, one in kernels.items()})
                for name, probe in PROBES.items():
                    names[probe_name(name)] = probe
                    stack.callback(names.pop, probe_name(name))
            yield

    def _fast(self) -> FunctionEvaluator:
        if self._compiled is None:
            self._compiled = self._twin() if self.model.address else self._plain
            with self._probed(), suppress(Exception):  # numba raises many kinds; Python then serves
                if self.model.address:
                    self._compiled.compile()
        return self._compiled

    def scan(self, states: np.ndarray, fields: np.ndarray, compiled: bool) -> np.ndarray:
        """For each state a row: W / unit or NaN, and then these fields of the records."""
        address = self._fast().address if compiled else 0
        rows, done = np.empty((len(states), 1 + len(fields))), 0
        arrays = states, self._records, self._blank, fields, rows
        with self._probed(), Mode(HASTY):
            while (done := _scan_compiled(address, done, *arrays)) < len(states):
                rows[done, 0] = self._plain.values(states, np.array([done]))[0]
                rows[done, 1:] = self._records[fields]
                done += 1
        rows[:, 0] = self.model.in_units(rows[:, 0])
        return rows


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
    """What some states' records say. Arrays have the shape (states, outcomes)."""

    hits: np.ndarray
    gaps: np.ndarray
    counts: np.ndarray  # for each outcome, whether it means something in these states
    symbolic: np.ndarray  # for each site, whether it has compared things other than numbers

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
        symbolic = table[..., records.SYMBOLIC].sum(axis=0) > 0
        return cls(
            hits.reshape(len(table), -1), gaps.reshape(len(table), -1), counts.ravel(), symbolic
        )

    def closeness(self, condition: Condition) -> np.ndarray:
        outcome, wanted = condition
        return closeness(self.hits[:, outcome], self.gaps[:, outcome], wanted)

    def is_repeated(self, outcome: int, site: Site) -> bool:
        """Whether a call has several chances of this outcome, as in a loop or an array."""
        first = site_of(outcome) * records.OUTCOMES
        rivals = [outcome, outcome ^ 1] if site.is_order else range(first, first + records.OUTCOMES)
        return bool(self.hits[:, rivals].sum(axis=1).max() > 1)

    def share(self, condition: Condition) -> float:
        return float(np.mean(self.hits[:, condition[0]] >= condition[1]))

    def implied(self) -> np.ndarray:
        """The conditions that all states meet, a row for each."""
        least = self.hits.min(axis=0).astype(np.int64)
        return np.c_[np.flatnonzero(least), least[least > 0]]

    def varying(
        self, given: tuple[Condition, ...], outer: "Survey | None" = None
    ) -> list[Condition]:
        """The conditions that chance has a say in. One that is given may be met once more.

        That includes those to which all these states are equally near, but nearer than the `outer`.
        """
        found: dict[bytes, Condition] = {}
        for outcome in np.flatnonzero(self.counts).tolist():
            usual = np.sort(self.hits[:, outcome])[len(self.hits) // 2]
            condition = outcome, 1 + int(usual) * (outcome in dict(given))
            close = self.closeness(condition)
            has_moved = outer and close[0] < MET and self.is_nearer(condition, outer)
            if len(np.unique(close)) > 1 or has_moved:
                found.setdefault(close.tobytes(), condition)
            elif self.symbolic[site_of(outcome)] and not given and -math.inf < close[0] < MET:
                found[str(outcome).encode()] = condition  # a name cannot show how near it came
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
