"""What the kernels need and Numba lacks: steps through memory, and hints to the cache."""

from typing import Any

from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic

from jaxalign.kernels.layout import tiles

_CACHE_LINE_BYTES = 64

OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cpython_wrapper": True, "forceinline": True}
"""Under these a function cannot raise or allocate, so its machine code needs nothing from Numba or Python."""

part_of_kernel = njit(no_cfunc_wrapper=True, **OPTIONS)
sum_in_any_order = njit(no_cfunc_wrapper=True, fastmath={"reassoc"}, **OPTIONS)


@intrinsic
def at(_: Any, pointer: Any, count: Any) -> Any:
    """The pointer `count` numbers further on."""

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.gep(arguments[0], [arguments[1]])

    return pointer(pointer, types.int64), write


@intrinsic
def lanes_of(_: Any, pointer: Any) -> Any:
    """How many of these numbers a vector holds."""
    lanes = 8 * tiles().vector_bytes // pointer.dtype.bitwidth

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.get_constant(types.int64, lanes)

    return types.int64(pointer), write


@intrinsic
def like(_: Any, pointer: Any, value: Any) -> Any:
    """The value, rounded to the type of the numbers at the pointer."""

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.cast(builder, arguments[1], value, pointer.dtype)

    return pointer.dtype(pointer, value), write


def write_prefetch(builder: Any, pointer: Any) -> None:
    """The instruction that asks for a line of memory in the second cache. Any address is safe."""
    option = ir.IntType(32)
    address = builder.bitcast(pointer, cgutils.voidptr_t)
    kind = ir.FunctionType(ir.VoidType(), [address.type, option, option, option])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    for_reading, second_cache, as_data = option(0), option(2), option(1)
    builder.call(function, [address, for_reading, second_cache, as_data])


@intrinsic
def prefetch(_: Any, pointer: Any, count: Any) -> Any:
    """Ask for the next `count` numbers in the cache, without waiting for them."""
    in_a_line = 8 * _CACHE_LINE_BYTES // pointer.dtype.bitwidth

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        start, count = arguments
        with cgutils.for_range_slice(builder, count.type(0), count, count.type(in_a_line)) as (offset, _):
            write_prefetch(builder, builder.gep(start, [offset]))

    return types.void(pointer, types.int64), write
