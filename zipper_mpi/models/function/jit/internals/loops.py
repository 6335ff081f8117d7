"""Let compiled loops be cut off. This reaches the user's own @njit functions too."""

from collections.abc import Iterator
from contextlib import contextmanager

from llvmlite import ir as llvm
from numba import types
from numba.core import event, ir
from numba.core.analysis import compute_cfg_from_blocks
from numba.core.lowering import Lower

from zipper_mpi.models.function.failures import TooSlow
from zipper_mpi.models.function.limits.patrol import BOARD, CUT, PAUSES
from zipper_mpi.models.function.moves.metropolis import CURRENT_CALL
from zipper_mpi.numerics.compiling import Native

from ..reaching import replaced

_WORD = llvm.IntType(64)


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
