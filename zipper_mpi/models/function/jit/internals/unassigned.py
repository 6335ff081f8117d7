"""numba reads a name that was never assigned as 0. With this pass it raises, as Python does."""

from collections.abc import Iterator

from numba.core import ir
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.ir_utils import build_definitions
from numba.extending import register_jitable

from zipper_mpi.numerics.compiling import Native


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
    """Each doubtful name gets a flag, which says whether it has been assigned."""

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
