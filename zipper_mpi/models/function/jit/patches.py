"""Changes to numba for a long run, in which calls may raise or never end.

They hold while a job runs, and so reach the user's own @njit functions too.
"""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

from llvmlite import ir as llvm
from numba import types
from numba.core import event, ir
from numba.core.analysis import compute_cfg_from_blocks
from numba.core.callconv import RETCODE_NONE, RETCODE_OK
from numba.core.lowering import Lower
from numba.core.typeinfer import TypeInferer

from zipper_mpi.models.function.failures import TooSlow
from zipper_mpi.models.function.moves.metropolis import CURRENT_CALL
from zipper_mpi.numerics.compiling import Native

from ..watch import BOARD, CUT, PAUSES
from .causes import WITHOUT_IT, Untranslatable
from .reaching import is_ours, replaced

_WORD = llvm.IntType(64)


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
        if isinstance(block.terminator, llvm.Ret)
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
        llvm.IRBuilder(block).branch(release)


@contextmanager
def without_leaks() -> Iterator[None]:
    """What is compiled meanwhile frees its arrays when it raises. In numba it never would."""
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
        if isinstance(statement, ir.DynamicRaise):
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


def _runs_over_array(lower: Native, loop: Native) -> bool:
    """Whether it is a `for` over an array or its indices. That ends, and may be vectorised."""
    items: set[str] = set()  # the loop's variable and its copies, and tuples that hold one
    for label in [loop.header, *sorted(loop.body - {loop.header})]:
        for statement in lower.blocks[label].body:
            value = statement.value if isinstance(statement, ir.Assign) else statement
            operation = value.op if isinstance(value, ir.Expr) else ""
            if operation == "iternext" and label == loop.header:
                if isinstance(lower.typeof(value.value.name), types.ArrayIterator):
                    return True
                items.add(statement.target.name)
            elif operation == "getitem" or isinstance(value, ir.SetItem):
                if value.index.name in items:
                    return True
            elif isinstance(value, ir.Var) or operation in ("pair_first", "build_tuple"):
                names = {variable.name for variable in statement.list_vars()}
                items |= {statement.target.name} if items & names else set()
    return False


def _blocks_to_check(lower: Native) -> set[int]:
    """The heads of the loops that may be endless, and the start of a recursive function."""
    if (lower.fndesc.modname or "").startswith(("numba.", "zipper_mpi.")):
        return set()
    loops = compute_cfg_from_blocks(lower.blocks).loops()
    labels = {label for label, loop in loops.items() if not _runs_over_array(lower, loop)}
    code = lower.func_ir.func_id.code
    return labels | ({min(lower.blocks)} if code.co_name in code.co_names else set())


class _Pause(event.Listener):
    """Compiling is no part of a call's time, and must not be interrupted."""

    def on_start(self, details: object) -> None:
        BOARD[PAUSES] += 1

    def on_end(self, details: object) -> None:
        BOARD[PAUSES] -= 1


@contextmanager
def checked_loops() -> Iterator[None]:
    """What is compiled meanwhile raises TooSlow once the patrol has cut its call off."""
    begin_block = Lower.pre_block

    def pre_block(lower: Native, block: Native) -> None:
        begin_block(lower, block)
        if not hasattr(lower, "checked_blocks"):
            lower.checked_blocks = {id(lower.blocks[label]) for label in _blocks_to_check(lower)}
        if id(block) in lower.checked_blocks:
            builder = lower.builder
            cut, call = (
                _WORD(word.ctypes.data).inttoptr(_WORD.as_pointer())
                for word in (BOARD[CUT:], CURRENT_CALL)
            )
            latest = builder.load_atomic(cut, "monotonic", 8)
            with builder.if_then(builder.icmp_signed("==", latest, builder.load(call)), False):
                lower.return_exception(TooSlow)

    pause = event.install_listener("numba:compiler_lock", _Pause())
    with pause, replaced(Lower, "pre_block", pre_block):
        yield
