"""Two machine instructions that numba has no words for. LLVM maps them to any processor."""

from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

intrinsic: Any = extending.intrinsic  # callers leave out the first argument, which its annotations miss
_I16, _I32 = ir.IntType(16), ir.IntType(32)


@intrinsic(prefer_literal=True)
def add_saturated(_: Any, pixel: Any, change: Any, fraction_bits: Any) -> Any:
    """`pixel + (change >> fraction_bits)`, held to 0..255. `change` must fit 16 bits.

    Plain numba shifts in 64 bits, which leaves room for a quarter of the lanes.
    """

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        whole = builder.ashr(builder.trunc(arguments[1], _I16), _I16(fraction_bits.literal_value))
        total = builder.add(builder.zext(arguments[0], _I16), whole)
        for beyond, limit in (("<", _I16(0)), (">", _I16(255))):
            total = builder.select(builder.icmp_signed(beyond, total, limit), limit, total)
        return builder.trunc(total, ir.IntType(8))

    return types.uint8(types.uint8, types.int64, fraction_bits), generate


@intrinsic
def prefetch(_: Any, row: Any, index: Any) -> Any:
    """Ask for the cache line of `row[index]`. It never faults."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _I32, _I32, _I32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, _I32(0), _I32(2), _I32(1)])  # for reading, into L2, as data
        return context.get_dummy_value()

    return types.void(row, types.intp), generate
