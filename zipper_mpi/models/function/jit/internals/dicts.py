"""Turn the dict that a simulation returns into a tuple, as numba's dicts are slow in every way."""

from numba.core import ir
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.ir_utils import build_definitions, get_definition, guard

from zipper_mpi.numerics.compiling import Native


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
