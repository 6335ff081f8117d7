"""Habits of numba that do not suit a long run of code which the user keeps changing.

Its disk cache freezes constants, and sees no change of them through --set, an imported file, the
environment or a data file. Compiled code that raises never frees the arrays that it holds. And its
integers wrap.
"""

import operator
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from types import FunctionType, ModuleType

from llvmlite import ir
from numba import types
from numba.core.caching import Cache
from numba.core.callconv import RETCODE_NONE, RETCODE_OK
from numba.core.dispatcher import Dispatcher
from numba.core.errors import TypingError
from numba.core.ir import DynamicRaise
from numba.core.lowering import Lower
from numba.core.typeinfer import TypeInferer

from zipper_mpi.numerics.compiling import Native

from ..lifetime import until_the_job_ends


@contextmanager
def replaced(owner: object, name: str, value: object) -> Iterator[None]:
    original = getattr(owner, name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, original)


def _is_ours(module: str | None) -> bool:
    return (module or "").partition(".")[0] == "zipper_mpi"


@contextmanager
def _without_disk_caches() -> Iterator[None]:
    """Meanwhile, only this package's functions are read from numba's cache or written to it."""

    def only_ours(name: str) -> Native:
        method = getattr(Cache, name)

        def guarded(cache: Native, *arguments: Native) -> Native:
            return method(cache, *arguments) if _is_ours(cache._py_func.__module__) else None

        return replaced(Cache, name, guarded)

    with only_ours("load_overload"), only_ours("save_overload"), only_ours("flush"):
        yield


def names_in(code: Native) -> set[str]:
    """The global names and the attributes that code uses, with its inner functions."""
    inner = (names_in(constant) for constant in code.co_consts if hasattr(constant, "co_names"))
    return set(code.co_names).union(*inner)


def reached_by(function: FunctionType) -> list[object]:
    """The objects that a function names: globals, what it closes over, and parts of modules."""
    names = sorted(names_in(function.__code__))
    found = {id(value): value for value in map(function.__globals__.get, names)}
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # it is still empty
            found[id(cell.cell_contents)] = cell.cell_contents
    for value in (waiting := list(found.values())):
        for part in map(vars(value).get, names) if isinstance(value, ModuleType) else ():
            if id(part) not in found:
                found[id(part)] = part
                waiting.append(part)
    return waiting


def refresh(function: Native, seen: set[int]) -> None:
    """Compile again all that a function reaches, and that was compiled before the job began."""
    compiled = isinstance(function, Dispatcher)
    plain = function.py_func if compiled else getattr(function, "func", function)  # of a partial
    if isinstance(plain, FunctionType | Dispatcher) and id(function) not in seen:
        seen.add(id(function))
        if isinstance(plain, Dispatcher):
            refresh(plain, seen)
        elif not _is_ours(plain.__module__) and "site-packages" not in plain.__code__.co_filename:
            for value in reached_by(plain):
                refresh(value, seen)
            if compiled and function.signatures:
                function.recompile()


def _release_on_errors(lower: Native) -> None:
    """Lead every exit with an error through one block, which releases the function's variables.

    numba zeroes a variable before its first use and after its last, and releasing zero is safe.
    """
    models, builder = lower.context.data_model_manager, lower.builder
    held = [name for name in lower.varmap if models[lower.typeof(name)].contains_nrt_meminfo()]
    exits = [
        block
        for block in lower.function.blocks
        if isinstance(block.terminator, ir.Ret)
        and block.terminator.return_value not in (RETCODE_OK, RETCODE_NONE)
    ]
    if not (held and exits and lower.context.enable_nrt) or lower.generator_info:
        return
    with builder.goto_block(release := builder.append_basic_block("release")):
        status = builder.phi(RETCODE_OK.type)
        for name in held:
            lower.decref(lower.typeof(name), builder.load(lower.varmap[name]))
        builder.ret(status)
    for block in exits:
        status.add_incoming(block.terminator.return_value, block)
        block.instructions.remove(block.terminator)
        block.terminator = None
        ir.IRBuilder(block).branch(release)


@contextmanager
def _without_leaks() -> Iterator[None]:
    """What is compiled meanwhile frees its arrays when it raises, numba's own functions too."""
    finish = Lower.post_lower

    def may_raise(lower: Native) -> bool:
        return not _is_ours(lower.fndesc.modname) or ".rng." in lower.fndesc.modname

    def post_lower(lower: Native) -> None:
        if may_raise(lower):
            _release_on_errors(lower)
        finish(lower)

    # Without this switch, variables that live within one block would have no place in `varmap`.
    in_memory = property(may_raise)
    with (
        replaced(Lower, "post_lower", post_lower),
        replaced(Lower, "_disable_sroa_like_opt", in_memory),
    ):
        yield


def patch_numba() -> None:
    until_the_job_ends.enter_context(_without_disk_caches())
    until_the_job_ends.enter_context(_without_leaks())


def without_messages() -> AbstractContextManager[None]:
    """Raise without arguments. They would be allocated, and only Python ever frees them."""

    lower_any = Lower.lower_inst

    def lower_inst(lower: Native, statement: Native) -> None:
        if isinstance(statement, DynamicRaise):
            lower.return_exception(statement.exc_class)
        else:
            lower_any(lower, statement)

    return replaced(Lower, "lower_inst", lower_inst)


def giving_up_early() -> AbstractContextManager[None]:
    """Refuse an unknown part of a module, like `time.sleep`, before all else has been compiled."""
    constrain = TypeInferer.typeof_expr

    def typeof_expr(inferer: Native, statement: Native, target: Native, expression: Native) -> None:
        if expression.op == "getattr":
            owner, name = inferer.typevars[expression.value.name].type, expression.attr
            known = inferer.context.resolve_getattr
            if isinstance(owner, types.Module) and known(owner, name) is None:
                raise TypingError(f"numba does not know {owner.pymod.__name__}.{name}")
        constrain(inferer, statement, target, expression)

    return replaced(TypeInferer, "typeof_expr", typeof_expr)


def with_checked_products() -> AbstractContextManager[None]:
    """A product of the user's integers raises where it would wrap, so that Python computes it."""
    lower_any = Lower.lower_binop

    def lower_binop(lower: Native, kind: Native, expression: Native, operation: Native) -> Native:
        names, builder = (expression.lhs.name, expression.rhs.name), lower.builder
        library = (lower.fndesc.modname or "").startswith(("numba.", "zipper_mpi."))
        whole = all(isinstance(lower.typeof(name), types.Integer) for name in names)
        if library or not whole or operation is not operator.mul or kind != types.int64:
            return lower_any(lower, kind, expression, operation)
        factors = [
            lower.context.cast(builder, lower.loadvar(n), lower.typeof(n), kind) for n in names
        ]
        product = builder.smul_with_overflow(*factors)
        with builder.if_then(builder.extract_value(product, 1), likely=False):
            lower.return_exception(OverflowError)
        return builder.extract_value(product, 0)

    return replaced(Lower, "lower_binop", lower_binop)
