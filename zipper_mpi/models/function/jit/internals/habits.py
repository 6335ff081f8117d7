"""Habits of numba that do not suit a long run, in which many calls may raise.

Compiled code that raises never frees the arrays that it holds, nor its message.
"""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

from llvmlite import ir
from numba import types
from numba.core.callconv import RETCODE_NONE, RETCODE_OK
from numba.core.ir import DynamicRaise
from numba.core.lowering import Lower
from numba.core.typeinfer import TypeInferer

from zipper_mpi.numerics.compiling import Native

from ..causes import WITHOUT_IT, Untranslatable
from ..reaching import is_ours, replaced


def _release_on_errors(lower: Native) -> None:
    """Lead every exit with an error through one block, which releases the function's variables.

    numba zeroes a variable before its first use and after its last, and releasing zero is safe.
    """
    models, builder = lower.context.data_model_manager, lower.builder
    typed = [name for name in lower.varmap if name in lower.fndesc.typemap]  # prange adds others
    held = [name for name in typed if models[lower.typeof(name)].contains_nrt_meminfo()]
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
def without_leaks() -> Iterator[None]:
    """What is compiled meanwhile frees its arrays when it raises, numba's own functions too."""
    finish = Lower.post_lower

    def may_raise(lower: Native) -> bool:
        return not is_ours(lower.fndesc.modname) or ".rng." in lower.fndesc.modname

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
                what = f"uses {owner.pymod.__name__}.{name}, which numba does not know"
                raise Untranslatable(expression.loc, what, WITHOUT_IT)
        constrain(inferer, statement, target, expression)

    return replaced(TypeInferer, "typeof_expr", typeof_expr)
