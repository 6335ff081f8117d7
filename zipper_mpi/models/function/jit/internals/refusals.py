"""Code to which numba gives another meaning by its types alone. It is left to Python."""

import dis
import operator

from numba import types
from numba.core import ir
from numba.core.compiler_machinery import AnalysisPass, register_pass

from zipper_mpi.numerics.compiling import Native

from ..causes import FROZEN, Untranslatable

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


def _rank(kind: Native) -> int | None:
    return next((i for i, family in enumerate(_RANKS) if isinstance(kind, family)), None)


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
                line = step.positions.lineno if step.positions else code.co_firstlineno
                raise Untranslatable(ir.Loc(code.co_filename, line), *FROZEN)
        for block in state.func_ir.blocks.values():
            for statement in block.body:
                if found := _deviation(state, statement):
                    raise Untranslatable(statement.loc, *found)
        return False
