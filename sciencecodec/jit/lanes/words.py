"""Some lanes to adjacent 16-bit words, and back.

AVX-512 has an instruction for each. Elsewhere a table orders eight lanes at a time.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

from llvmlite import ir
from numba.core import types

from .emitting import (
    HALF,
    INT32,
    LANES,
    LanesType,
    address_of,
    call_llvm,
    half_of,
    has_feature,
    instruction,
    joined,
)
from .flags import half_to_bits

_BYTE, _WORD = ir.IntType(8), ir.IntType(16)
_ZERO = 0x80  # The place of a byte that is to be zero.

Order = Callable[[int], list[int]]


def _packing_order(bits: int) -> list[int]:
    return sorted(range(HALF), key=lambda lane: not bits >> lane & 1)


def _spreading_order(bits: int) -> list[int]:
    return [(bits & ((1 << lane) - 1)).bit_count() for lane in range(HALF)]


@cache
def _byte_places(order: Order, itemsize: int) -> Any:
    """For all 256 patterns of flags, where each byte of the result comes from."""
    words = (word for bits in range(1 << HALF) for word in order(bits))
    items = ((2 * word, 2 * word + 1, _ZERO, _ZERO)[:itemsize] for word in words)
    places = bytearray(place for item in items for place in item)
    return ir.Constant(ir.ArrayType(_BYTE, len(places)), places)


def _reorder(context: Any, builder: Any, words: Any, bits: Any, order: Order, item: Any) -> Any:
    """Eight words in `order(bits)`, each widened to `item`."""
    itemsize, result = item.width // 8, ir.VectorType(item, HALF)(None)
    row = ir.VectorType(_BYTE, HALF * itemsize)
    name = f"sciencecodec.{order.__name__}"
    table = context.insert_unique_const(builder.module, name, _byte_places(order, itemsize))
    table.align = row.count
    places = builder.load(builder.gep(builder.bitcast(table, row.as_pointer()), [bits]))
    if has_feature("avx2"):  # Its shuffle keeps within 16 bytes, so each 16 get all the words.
        source = builder.bitcast(joined(builder, [words] * (itemsize // 2)), row)
        name = "llvm.x86.ssse3.pshuf.b.128" if item == _WORD else "llvm.x86.avx2.pshuf.b"
        return builder.bitcast(call_llvm(builder, name, row, source, places), result.type)
    for lane in range(HALF):
        place = builder.lshr(builder.extract_element(places, INT32(lane * itemsize)), _BYTE(1))
        word = builder.zext(builder.extract_element(words, place), item)
        result = builder.insert_element(result, word, INT32(lane))
    return result


@instruction
def store_packed(array: Any, _index: Any, _lanes: Any, _flags: Any) -> Any:
    """Store the low halves of the flagged 32-bit lanes side by side in a uint16 array.

    The rest of `array[index : index + LANES]` is overwritten with anything.
    """

    def emit(context: Any, builder: Any, data: Any, index: Any, value: Any, flags: Any) -> None:
        def put(at: Any, words: Any) -> None:
            builder.store(words, address_of(context, builder, array, data, at, words.type), align=1)

        if has_feature("avx512f"):
            name = "llvm.x86.avx512.mask.compress.v16i32"
            packed = call_llvm(builder, name, value.type, value, value, flags)
            put(index, builder.trunc(packed, ir.VectorType(_WORD, LANES)))
            return
        words = builder.trunc(value, ir.VectorType(_WORD, LANES))
        for which in (0, 1):
            chosen, part = half_to_bits(builder, flags, which), half_of(builder, words, which)
            put(index, _reorder(context, builder, part, chosen, _packing_order, _WORD))
            index = builder.add(index, builder.ctpop(chosen))

    return types.none, emit


@instruction
def load_spread(array: Any, _index: Any, _flags: Any) -> Any:
    """Deal consecutive uint16 items to the flagged lanes, as uint32; the others get anything.

    All of `array[index : index + LANES]` is read.
    """

    def emit(context: Any, builder: Any, data: Any, index: Any, flags: Any) -> Any:
        def get(at: Any, count: int) -> Any:
            source = address_of(context, builder, array, data, at, ir.VectorType(_WORD, count))
            return builder.load(source, align=1)

        if has_feature("avx512f"):
            words = builder.zext(get(index, LANES), ir.VectorType(INT32, LANES))
            name = "llvm.x86.avx512.mask.expand.v16i32"
            return call_llvm(builder, name, words.type, words, words, flags)
        halves = []
        for which in (0, 1):
            chosen, words = half_to_bits(builder, flags, which), get(index, HALF)
            halves.append(_reorder(context, builder, words, chosen, _spreading_order, INT32))
            index = builder.add(index, builder.ctpop(chosen))
        return joined(builder, halves)

    return LanesType(types.uint32), emit
