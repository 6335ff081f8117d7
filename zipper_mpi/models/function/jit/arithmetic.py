"""Machine arithmetic that leaves the call to Python wherever the two could part.

Python's integers have no limit, numpy's small ones wrap, and `math` raises where C gives NaN. A
check never has to know what Python would do instead, as Python then does it.
"""

import math
import operator
from functools import cached_property

import numpy as np
from llvmlite import ir as llvm
from numba import types
from numba.core import ir
from numba.core.lowering import Lower
from numba.core.unsafe.eh import exception_check

from zipper_mpi.numerics.compiling import Native

from .causes import Untranslatable, hand_backs

_HUGE = "has an integer that outgrows its type", "use floats, or int64 for numpy's small integers"
_NEGATIVE = "raises an integer to a negative power", "make the base a float, as in 2.0 ** -k"
_FLAGS = "adds two truth values, which numpy combines by `or`", "wrap them in int()"
_NOT_FINITE = "gives NaN or an infinity", "test for that case beforehand"
_CAUGHT = "catches an exception", "test for that case with `if`"
_CHECKED = {operator.add: "sadd", operator.sub: "ssub", operator.mul: "smul"}
_TO_WHOLE = int, round, math.floor, math.ceil, math.trunc
_EXACT = 2.0**53  # up to here a double holds every integer
_WHOLE = types.Integer, types.Boolean
_BINARY = "binop", "inplace_binop"


def _small_type(kind: Native) -> np.dtype | None:
    """numpy's type, if numba's arithmetic would leave it for int64."""
    if isinstance(kind, types.Boolean):
        return np.dtype(bool)
    plain = types.unliteral(kind)
    return (
        np.dtype(plain.name) if isinstance(kind, types.Integer) and plain != types.int64 else None
    )


def _combined(kinds: list[np.dtype | None]) -> np.dtype | None:
    """The same for a result. An integer of Python's takes the other operand's type."""
    known = [kind for kind in kinds if kind is not None]
    if not known or (result := np.result_type(*known)).kind == "f":
        return None
    return None if result.kind == "b" and len(known) < len(kinds) else result


class CheckedLower(Lower):
    def lower_inst(self, statement: Native) -> None:
        if isinstance(statement, ir.SetItem | ir.StaticSetItem):
            array = self.typeof(statement.target.name)
            if isinstance(array, types.Array) and isinstance(array.dtype, types.Integer):
                self._check_conversion(statement.value, array.dtype)
        super().lower_inst(statement)

    def lower_expr(self, kind: Native, expression: Native) -> Native:
        operation, operands = None, []
        if expression.op in _BINARY:
            operation = expression.fn if expression.op == "binop" else expression.immutable_fn
            operands = [expression.lhs, expression.rhs]
        elif expression.op == "call":
            function, operands = self.typeof(expression.func.name), expression.args
            is_class = isinstance(function, types.NumberClass)
            operation = function if is_class else getattr(function, "typing_key", None)
            operation = operator.pow if operation is pow else operation
        result = self.fndesc.calltypes[expression].return_type if operation else None
        if isinstance(result, types.Integer) and operands:
            self._check_whole(operation, operands, result)
        if operation in (min, max):
            for x in self._floats(operands):
                self._hand_back_if(self.builder.fcmp_unordered("uno", x, x), _NOT_FINITE)
        value = super().lower_expr(kind, expression)
        of_math = operation is operator.pow or getattr(operation, "__module__", "") == "math"
        if of_math and isinstance(kind, types.Float):
            self._check_finite(value, operands)
        elif isinstance(kind, types.Integer) and expression.op in _BINARY:
            self._check_small(operation, operands, value, kind)
        elif operation is self._exception_check:
            self._hand_back_if(value, _CAUGHT)  # it may be one that Python would not raise
        return value

    @cached_property
    def _exception_check(self) -> object:
        return self.context.typing_context.resolve_value_type(exception_check).typing_key

    @cached_property
    def _small_types(self) -> dict[str, np.dtype]:
        """By variable, the small type that its value may have in plain Python."""
        kinds = {name: _small_type(kind) for name, kind in self.fndesc.typemap.items()}
        small = {name: kind for name, kind in kinds.items() if kind is not None}
        steps = [
            (one.target.name, one.value.list_vars() if is_sum else [one.value])
            for block in self.blocks.values()
            for one in block.find_insts(ir.Assign)
            if (is_sum := getattr(one.value, "op", "") in (*_BINARY, "unary"))
            or isinstance(one.value, ir.Var)
            if isinstance(self.typeof(one.target.name), types.Integer)
        ]
        known = -1
        while known < (known := len(small)):
            for name, sources in steps:
                if (kind := _combined([small.get(one.name) for one in sources])) is not None:
                    small.setdefault(name, kind)
        return small

    def _hand_back_if(self, condition: Native, cause: tuple[str, str]) -> None:
        builder, word = self.builder, llvm.IntType(64)
        number = hand_backs.number_of(Untranslatable(self.loc, *cause))
        handler = vars(builder).pop("_in_try_block", False)  # no `except` may catch this
        with builder.if_then(condition, likely=False):
            builder.store(word(number), word(hand_backs.address).inttoptr(word.as_pointer()))
            self.return_exception(ArithmeticError)
        if handler:
            builder._in_try_block = handler

    def _as(self, variable: Native, kind: Native) -> Native:
        value = self.loadvar(variable.name)
        return self.context.cast(self.builder, value, self.typeof(variable.name), kind)

    def _floats(self, variables: list[Native]) -> list[Native]:
        real = [one for one in variables if isinstance(self.typeof(one.name), types.Float)]
        return [self._as(one, types.float64) for one in real]

    def _is_outside(self, x: Native, low: float, high: float) -> Native:
        """True for NaN too."""
        builder = self.builder
        compare = (
            builder.icmp_signed if isinstance(x.type, llvm.IntType) else builder.fcmp_unordered
        )
        return builder.or_(compare("<", x, x.type(low)), compare(">", x, x.type(high)))

    def _check_finite(self, value: Native, operands: list[Native]) -> None:
        largest = float(np.finfo(float).max)
        with self.builder.if_then(self._is_outside(value, -largest, largest), likely=False):
            is_new = self.builder.fcmp_unordered("uno", value, value)
            from_finite = llvm.IntType(1)(1)
            for x in self._floats(operands):
                finite = self.builder.not_(self._is_outside(x, -largest, largest))
                from_finite = self.builder.and_(from_finite, finite)
            self._hand_back_if(self.builder.or_(is_new, from_finite), _NOT_FINITE)

    def _check_conversion(self, variable: Native, target: Native) -> None:
        kind, high = self.typeof(variable.name), min(target.maxval, 2**63 - 1)
        if isinstance(kind, types.Float):
            limits = max(float(target.minval), -_EXACT), min(float(high), _EXACT)
            self._hand_back_if(self._is_outside(self._as(variable, types.float64), *limits), _HUGE)
        elif isinstance(kind, types.Integer) and types.unliteral(kind) != target:
            low = 0 if kind == types.uint64 else target.minval
            self._hand_back_if(self._is_outside(self._as(variable, types.int64), low, high), _HUGE)

    def _check_whole(self, operation: Native, operands: list[Native], result: Native) -> None:
        """Before an operation whose result is an integer."""
        builder = self.builder
        if operation in _TO_WHOLE or isinstance(operation, types.NumberClass):
            self._check_conversion(operands[0], result)
        whole = all(isinstance(self.typeof(one.name), _WHOLE) for one in operands)
        if not (whole and len(operands) == 2 and result.signed):
            return
        for one in operands:
            if self.typeof(one.name) == types.uint64:
                self._check_conversion(one, types.int64)
        left, right = (self._as(one, types.int64) for one in operands)
        if operation in _CHECKED:
            outcome = getattr(builder, f"{_CHECKED[operation]}_with_overflow")(left, right)
            self._hand_back_if(builder.extract_value(outcome, 1), _HUGE)
        elif operation is operator.pow:
            self._hand_back_if(builder.icmp_signed("<", right, right.type(0)), _NEGATIVE)
            power = builder.module.declare_intrinsic("llvm.pow", [llvm.DoubleType()])
            size = builder.call(power, [self._as(one, types.float64) for one in operands])
            self._hand_back_if(self._is_outside(size, -(2.0**62), 2.0**62), _HUGE)
        elif operation in (operator.lshift, operator.rshift):
            self._hand_back_if(self._is_outside(right, 0, 63), _HUGE)
            if operation is operator.lshift:
                restored = builder.ashr(builder.shl(left, right), right)
                self._hand_back_if(builder.icmp_signed("!=", restored, left), _HUGE)

    def _check_small(
        self, operation: Native, operands: list[Native], value: Native, kind: Native
    ) -> None:
        """After it: numpy keeps the small type of the operands, where numba takes 64 bits."""
        small = _combined([self._small_types.get(one.name) for one in operands])
        if small is None or (small == np.uint64 and not kind.signed):
            return
        value = self.context.cast(self.builder, value, kind, types.int64)
        if small.kind != "b":
            limits = np.iinfo(small).min, min(np.iinfo(small).max, 2**63 - 1)
            self._hand_back_if(self._is_outside(value, *limits), _HUGE)
        elif operation is operator.add:
            self._hand_back_if(self.builder.icmp_signed(">", value, value.type(1)), _FLAGS)
