"""Turn the dict that a simulation returns into a tuple, as numba's dicts are slow in every way."""

from collections.abc import Sequence

from numba.core import compiler, ir
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.ir_utils import build_definitions, get_definition, guard
from numba.core.untyped_passes import IRProcessing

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
class _DictsToTuples(FunctionPass):
    _name = "zipper_dicts_to_tuples"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Native) -> bool:
        code, keys = state.func_ir, state.pipeline.keys
        for block in code.blocks.values():
            for assignment in block.find_insts(ir.Assign):
                if set(keys) <= (items := _items(code, assignment.value)).keys():
                    assignment.value = ir.Expr.build_tuple([items[k] for k in keys], assignment.loc)
        code._definitions = build_definitions(code.blocks)
        return True


def returning_tuples(names: Sequence[str]) -> type:
    """A numba pipeline in which a dict that has these keys is the tuple of their values."""

    class Pipeline(compiler.CompilerBase):
        keys = names

        def define_pipelines(self) -> list[Native]:
            passes = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
            passes.add_pass_after(_DictsToTuples, IRProcessing)
            passes.finalize()
            return [passes]

    return Pipeline
