"""Arrays by address, for compiled code. Unlike arrays, pointers count no references."""

from numba import types

from zipper_mpi.numerics.compiling import Native, intrinsic


def _pointer_to(kind: Native) -> Native:
    pointer = types.CPointer(kind)

    def cast(typing_context: Native, address: Native) -> Native:
        def emit(context: Native, builder: Native, signature: Native, arguments: Native) -> Native:
            return builder.inttoptr(arguments[0], context.get_value_type(pointer))

        return pointer(types.int64), emit

    return intrinsic(cast)


doubles_at, integers_at = _pointer_to(types.float64), _pointer_to(types.int64)


@intrinsic
def address_of(typing_context: Native, pointer: Native) -> Native:
    def emit(context: Native, builder: Native, signature: Native, arguments: Native) -> Native:
        return builder.ptrtoint(arguments[0], context.get_value_type(types.int64))

    return types.int64(pointer), emit


@intrinsic
def store_numbers(typing_context: Native, place: Native, result: Native) -> Native:
    """Write a number, or each number of a tuple, as doubles from the address `place` on."""
    several = isinstance(result, types.BaseTuple)
    kinds = list(result) if several else [result]

    def emit(context: Native, builder: Native, signature: Native, arguments: Native) -> None:
        first = builder.inttoptr(
            arguments[0], context.get_value_type(types.CPointer(types.float64))
        )
        for i, kind in enumerate(kinds):
            value = builder.extract_value(arguments[1], i) if several else arguments[1]
            target = builder.gep(first, [context.get_constant(types.int64, i)])
            builder.store(context.cast(builder, value, kind, types.float64), target)

    return types.none(types.int64, result), emit
