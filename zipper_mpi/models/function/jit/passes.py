"""Our passes in numba's pipeline.

They turn returned dicts into tuples, make an unassigned name raise, and refuse code to which numba
gives another meaning than Python by its types alone.
"""

import dis
import operator
from collections.abc import Iterator, Sequence

from numba import types
from numba.core import compiler, ir
from numba.core.compiler_machinery import AnalysisPass, FunctionPass, register_pass
from numba.core.ir_utils import build_definitions, get_definition, guard
from numba.core.typed_passes import NativeLowering, NopythonTypeInference
from numba.core.untyped_passes import IRProcessing, LiteralUnroll
from numba.extending import register_jitable

from zipper_mpi.numerics.compiling import Native

from .arithmetic import CheckedLower
from .causes import FROZEN, Untranslatable

_CUT = (
    "puts a number where numba has settled on a narrower type, so that 0.9 would become 0",
    "begin a list, set or dict with the type that it will hold, as in [0.0] * n",
)
_SINGLE = "computes with float32, which numba rounds differently from numpy", "use float64"
_SMALL = (
    "computes with an array of small integers, which numpy wraps and numba widens",
    "use int64",
)
_GROWING = operator.add, operator.sub, operator.mul, operator.pow, operator.lshift
_WRITING_METHODS = "fill", "sort", "put"
_RANKS = types.Boolean, types.Integer, types.Float, types.Complex


def _items(code: Native, value: Native) -> dict[object, Native]:
    """The variables by key, if the value is written as {"key": variable} or dict(key=variable)."""

    def constant(variable: Native) -> object:
        definition = guard(get_definition, code, variable)
        return definition.value if isinstance(definition, ir.Const | ir.Global) else None

    if isinstance(value, ir.Expr) and value.op == "build_map":
        return {constant(key): variable for key, variable in value.items}
    if isinstance(value, ir.Expr) and value.op == "call" and constant(value.func) is dict:
        return dict(value.kws)
    return {}


@register_pass(mutates_CFG=False, analysis_only=False)
class DictsToTuples(FunctionPass):
    """The dict that a simulation returns becomes a tuple, as numba's dicts are slow."""

    _name = "zipper_dicts_to_tuples"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Native) -> bool:
        code, keys = state.func_ir, state.pipeline.keys
        for block in code.blocks.values():
            for assignment in block.find_insts(ir.Assign):
                if keys and set(keys) <= (items := _items(code, assignment.value)).keys():
                    assignment.value = ir.Expr.build_tuple([items[k] for k in keys], assignment.loc)
        code._definitions = build_definitions(code.blocks)
        return True


@register_jitable
def _require(assigned: bool) -> None:
    if not assigned:
        raise UnboundLocalError


def _read_by(statement: Native) -> set[str]:
    """Names with a $ are numba's own."""
    source = statement.value if isinstance(statement, ir.Assign) else statement
    read = source.list_vars() if isinstance(source, ir.Inst) else [source]
    return {one.name for one in read if isinstance(one, ir.Var) and one.name[0] != "$"}


def _assigned_in(statements: list[Native]) -> set[str]:
    return {one.target.name for one in statements if isinstance(one, ir.Assign)}


def _doubtful_reads(blocks: dict[int, Native]) -> Iterator[tuple[Native, str]]:
    """The statements that some path reaches before a name that they read is assigned."""
    everything = _assigned_in([one for block in blocks.values() for one in block.body])
    missing, waiting = {min(blocks): everything}, [min(blocks)]
    while waiting:
        label = waiting.pop()
        left = missing[label] - _assigned_in(blocks[label].body)
        for target in blocks[label].terminator.get_targets():
            if target not in missing or not left <= missing[target]:
                missing[target] = missing.get(target, set()) | left
                waiting.append(target)
    for label, names in missing.items():
        for statement in blocks[label].body:
            yield from ((statement, name) for name in sorted(_read_by(statement) & names))
            names = names - _assigned_in([statement])


@register_pass(mutates_CFG=False, analysis_only=False)
class CheckAssignments(FunctionPass):
    """numba reads an unassigned name as 0. A flag for each doubtful name makes that raise."""

    _name = "zipper_check_assignments"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Native) -> bool:
        blocks = state.func_ir.blocks
        first, reads = blocks[min(blocks)], list(_doubtful_reads(blocks))
        flags = {name: first.scope.redefine(f"{name}$assigned", first.loc) for _, name in reads}

        def setting(name: str, assigned: bool, place: Native) -> Native:
            return ir.Assign(ir.Const(assigned, place), flags[name], place)

        def checking(name: str, place: Native) -> list[Native]:
            function, result = (first.scope.redefine("$check", place) for _ in range(2))
            return [
                ir.Assign(ir.Global("require", _require, place), function, place),
                ir.Assign(ir.Expr.call(function, [flags[name]], (), place), result, place),
            ]

        for block in blocks.values() if reads else ():
            old, block.body = block.body, []
            for statement in old:
                for name in (name for reader, name in reads if reader is statement):
                    block.body += checking(name, statement.loc)
                block.body.append(statement)
                for name in _assigned_in([statement]) & flags.keys():
                    block.body.append(setting(name, True, statement.loc))
        first.body[:0] = [setting(name, False, first.loc) for name in flags]
        state.func_ir._definitions = build_definitions(blocks)
        return bool(reads)


def _rank(kind: Native) -> int | None:
    return next((i for i, rank in enumerate(_RANKS) if isinstance(kind, rank)), None)


def _is_cut(given: Native, taken: Native) -> bool:
    """Whether a value of the first type can lose something as one of the second."""
    if all(isinstance(kind, types.BaseTuple) for kind in (given, taken)):
        return any(map(_is_cut, given, taken))
    if all(isinstance(kind, types.Integer) for kind in (given, taken)):
        return bool(given.bitwidth > taken.bitwidth)
    ours, theirs = _rank(given), _rank(taken)
    return ours is not None and theirs is not None and ours > theirs


def _cuts_item(container: Native, item: Native) -> bool:
    """Whether a list, set or dict would cut an item, or the items of a collection."""
    if isinstance(container, types.DictType):
        return _is_cut(item, container.key_type)
    if not isinstance(container, types.List | types.ListType | types.Set):
        return False
    return _is_cut(item, container.dtype) or _is_cut(getattr(item, "dtype", None), container.dtype)


def _is_frozen(kind: Native) -> bool:
    return isinstance(kind, types.Array) and not kind.mutable


def _of_store(container: Native, index: Native, value: Native) -> bool:
    if isinstance(container, types.DictType):
        return _cuts_item(container, index) or _is_cut(value, container.value_type)
    return _cuts_item(container, value)


def _of_operation(operation: Native, left: Native, right: Native) -> tuple[str, str] | None:
    if operation is operator.contains:
        return _CUT if _cuts_item(left, right) else None
    if isinstance(left, types.DictType) and _cuts_item(left, right):
        return _CUT
    for array, other in ((left, right), (right, left)):
        whole = isinstance(array, types.Array) and isinstance(array.dtype, types.Integer)
        widens = whole and isinstance(other, types.Integer) and array.dtype.bitwidth < 32
        if widens and operation in _GROWING:
            return _SMALL
    return None


def _of_call(state: Native, call: Native) -> tuple[str, str] | None:
    function, signature = state.typemap[call.func.name], state.calltypes[call]
    given = [state.typemap[one.name] for one in call.args]
    owner, key = getattr(function, "this", None), getattr(function, "typing_key", None)
    method = getattr(state.func_ir.get_definition(call.func), "attr", "") if owner else ""
    written = [state.typemap[one.name] for name, one in call.kws if name == "out"]
    written += given[getattr(key, "nin", len(given)) :]  # the output of a ufunc
    written += [owner] * (method in _WRITING_METHODS) + given[:1] * (method == "shuffle")
    if any(map(_is_frozen, written)):
        return FROZEN
    if isinstance(owner, types.DictType) and method in ("get", "pop", "setdefault"):
        return _CUT if _of_store(owner, given[0], [*given, None][1]) else None
    if method in ("append", "insert", "add", "extend", "update", "remove", "count", "index"):
        return (
            _CUT if any(_cuts_item(owner, one) for one in given[method == "insert" :][:1]) else None
        )
    floats = [isinstance(one, types.Float) for one in given]
    if any(
        f and isinstance(t, types.Integer) for f, t in zip(floats, signature.args, strict=False)
    ):
        return "gives a float where Python wants an integer", "convert it with int()"
    return None


def _deviation(state: Native, statement: Native) -> tuple[str, str] | None:
    """What is wrong with the statement, and the remedy."""

    def kind(variable: Native) -> Native:
        return state.typemap[variable.name] if variable else None

    if isinstance(statement, ir.SetItem | ir.StaticSetItem):
        index = getattr(statement, "index_var", statement.index)
        return _CUT if _of_store(*map(kind, (statement.target, index, statement.value))) else None
    if not isinstance(statement, ir.Assign):
        return None
    result, value = kind(statement.target), statement.value
    if (result.dtype if isinstance(result, types.Array) else result) == types.float32:
        return _SINGLE
    operation = value.op if isinstance(value, ir.Expr) else ""
    if operation == "inplace_binop" and _is_frozen(kind(value.lhs)):
        return FROZEN
    if operation in ("binop", "inplace_binop"):
        return _of_operation(value.fn, kind(value.lhs), kind(value.rhs))
    if operation == "getitem":
        return _of_operation(operator.getitem, kind(value.value), kind(value.index))
    return _of_call(state, value) if operation == "call" else None


@register_pass(mutates_CFG=False, analysis_only=True)
class RefuseDeviations(AnalysisPass):
    _name = "zipper_refuse_deviations"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Native) -> bool:
        code = state.func_id.code
        for step in dis.get_instructions(code):
            if step.opname == "STORE_DEREF" and step.argval in code.co_freevars:
                line = next(n for start, end, n in code.co_lines() if start <= step.offset < end)
                raise Untranslatable(ir.Loc(code.co_filename, line), *FROZEN)
        for block in state.func_ir.blocks.values():
            for statement in block.body:
                if found := _deviation(state, statement):
                    raise Untranslatable(statement.loc, *found)
        return False


@register_pass(mutates_CFG=True, analysis_only=False)
class _CheckedLowering(NativeLowering):
    _name = "zipper_checked_lowering"
    lowering_class = CheckedLower


def pipeline(names: Sequence[str], keeps_pythons_meaning: bool) -> type:
    """The user's own @njit functions have numba's meaning, so they get no checks."""
    # If numba no longer called what we override, the checks would vanish unnoticed.
    for ours in (_CheckedLowering, CheckedLower):
        for name in ours.__dict__:
            if not name.startswith("_"):
                getattr(ours.__base__, name)

    class Pipeline(compiler.CompilerBase):
        keys = names

        def define_pipelines(self) -> list[Native]:
            manager = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
            manager.add_pass_after(DictsToTuples, IRProcessing)
            if keeps_pythons_meaning:
                manager.add_pass_after(CheckAssignments, LiteralUnroll)
                manager.add_pass_after(RefuseDeviations, NopythonTypeInference)
                manager.add_pass_after(_CheckedLowering, NativeLowering)
                manager.passes = [one for one in manager.passes if one[0] is not NativeLowering]
            manager.finalize()
            return [manager]

    return Pipeline
