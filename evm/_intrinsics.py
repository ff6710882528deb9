"""Machine instructions that numba has no words for. LLVM maps them to any processor."""

from typing import Any

from llvmlite import ir
from numba import extending, types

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
def add_high_product(_: Any, total: Any, weight: Any, value: Any) -> Any:
    """`total + (weight * value >> 16)` without leaving 16-bit lanes. An even `weight` may count as one more."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        total, weight, value = arguments
        # LLVM widens a constant factor outside the loop, and then misses the instruction. So its last bit varies.
        varying = builder.or_(weight, builder.and_(value, _I16(1)))
        product = builder.mul(builder.sext(varying, _I32), builder.sext(value, _I32))
        return builder.add(total, builder.trunc(builder.ashr(product, _I32(16)), _I16))

    return types.int16(types.int16, types.int16, types.int16), generate


@intrinsic
def move_pixel(_: Any, target: Any, to: Any, source: Any, start: Any) -> Any:
    """`target[to:to + 4] = source[start:start + 4]` as one move: three colors, and a fourth to be overwritten."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pixel = ir.VectorType(context.get_data_type(signature.args[0].dtype), 4)

        def address(array: int) -> Any:
            data = context.make_array(signature.args[array])(context, builder, arguments[array]).data
            return builder.bitcast(builder.gep(data, [arguments[array + 1]]), pixel.as_pointer())

        builder.store(builder.load(address(2), align=1), address(0), align=1)
        return context.get_dummy_value()

    return types.void(target, types.intp, source, types.intp), generate
