"""Some lanes to adjacent 16-bit words, and back.

AVX-512 has an instruction for each. Elsewhere a table orders eight lanes at a time.
"""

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
    constant_lanes,
    count_flags,
    half_of,
    has_feature,
    instruction,
)


def _reorder(context: Any, builder: Any, value: Any, flags: Any, name: str, order: Any) -> Any:
    """Permute eight 32-bit lanes by `order(bits)`, tabulated for all 256 patterns of flags."""
    entries = bytearray(place for bits in range(1 << HALF) for place in order(bits))
    constant = ir.Constant(ir.ArrayType(ir.IntType(8), len(entries)), entries)
    table = context.insert_unique_const(builder.module, f"sciencecodec.{name}", constant)
    rows = builder.bitcast(table, ir.VectorType(ir.IntType(8), HALF).as_pointer())
    pattern = builder.zext(builder.bitcast(flags, ir.IntType(HALF)), INT32)
    places = builder.zext(builder.load(builder.gep(rows, [pattern]), align=1), value.type)
    if has_feature(context, "avx2"):
        return call_llvm(builder, "llvm.x86.avx2.permd", value.type, value, places)
    result = value
    for lane in map(INT32, range(HALF)):
        item = builder.extract_element(value, builder.extract_element(places, lane))
        result = builder.insert_element(result, item, lane)
    return result


def _packing_order(bits: int) -> list[int]:
    return sorted(range(HALF), key=lambda lane: not bits >> lane & 1)


def _spreading_order(bits: int) -> list[int]:
    return [(bits & ((1 << lane) - 1)).bit_count() for lane in range(HALF)]


@instruction
def store_packed(array: Any, _index: Any, _lanes: Any, _flags: Any) -> Any:
    """Store the low halves of the flagged 32-bit lanes side by side in a uint16 array.

    The rest of `array[index : index + LANES]` is overwritten with anything.
    """

    def emit(context: Any, builder: Any, data: Any, index: Any, value: Any, flags: Any) -> None:
        def put(at: Any, packed: Any) -> None:
            words = builder.trunc(packed, ir.VectorType(ir.IntType(16), packed.type.count))
            builder.store(words, address_of(context, builder, array, data, at, words.type), align=1)

        if has_feature(context, "avx512f"):
            name = "llvm.x86.avx512.mask.compress.v16i32"
            put(index, call_llvm(builder, name, value.type, value, value, flags))
            return
        for which in (0, 1):
            chosen, part = half_of(builder, flags, which), half_of(builder, value, which)
            put(index, _reorder(context, builder, part, chosen, "pack", _packing_order))
            index = builder.add(index, count_flags(builder, chosen))

    return types.none, emit


@instruction
def load_spread(array: Any, _index: Any, _flags: Any) -> Any:
    """Deal consecutive uint16 items to the flagged lanes, as uint32; the others get anything.

    All of `array[index : index + LANES]` is read.
    """

    def emit(context: Any, builder: Any, data: Any, index: Any, flags: Any) -> Any:
        def get(at: Any, count: int) -> Any:
            source = address_of(
                context, builder, array, data, at, ir.VectorType(ir.IntType(16), count)
            )
            return builder.zext(builder.load(source, align=1), ir.VectorType(INT32, count))

        if has_feature(context, "avx512f"):
            words = get(index, LANES)
            name = "llvm.x86.avx512.mask.expand.v16i32"
            return call_llvm(builder, name, words.type, words, words, flags)
        halves = []
        for which in (0, 1):
            chosen, words = half_of(builder, flags, which), get(index, HALF)
            halves.append(_reorder(context, builder, words, chosen, "spread", _spreading_order))
            index = builder.add(index, count_flags(builder, chosen))
        return builder.shuffle_vector(*halves, constant_lanes(range(LANES)))

    return LanesType(types.uint32), emit
