"""Sixteen numbers at a time: a vector type for kernels, written as portable LLVM IR.

Inside a kernel, `Lanes` values take the usual operators, with another vector or a scalar that
is cast to the lanes' type. Integers wrap, and comparisons give lanes of booleans. The lane count
is part of the stored format, so it is the same on every CPU; LLVM splits the vectors to fit.

Nothing here checks bounds, unless NUMBA_BOUNDSCHECK is set.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias, cast

from llvmlite import ir
from numba.core import cgutils, config, types
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

LANES = 16
Lanes: TypeAlias = Any

_INT32 = ir.IntType(32)


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"lanes({dtype})")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, lanes: _LanesType) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, LANES))


_FLAGS = _LanesType(types.boolean)


def _instruction(define: Callable[..., Any]) -> Callable[..., Any]:
    """Make a function for kernels from one that returns its result type and an IR emitter."""

    def typer(_context: Any, *arguments: Any) -> Any:
        kinds = [types.unliteral(kind) for kind in arguments]
        result, emit = define(*kinds)

        def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            emitted = emit(context, builder, *cgutils.unpack_tuple(builder, values[0]))
            return context.get_dummy_value() if emitted is None else emitted

        return result(types.StarArgTuple.from_types(kinds)), generate

    typer.__name__ = define.__name__
    typer.__doc__ = define.__doc__
    return cast(Callable[..., Any], intrinsic(typer))


def _indices(values: Any) -> Any:
    values = list(values)
    return ir.Constant(ir.VectorType(_INT32, len(values)), values)


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _as_lanes(context: Any, builder: Any, value: Any, kind: Any, lanes: _LanesType) -> Any:
    if isinstance(kind, _LanesType):
        return value
    empty = ir.Constant(context.get_value_type(lanes), None)
    first = builder.insert_element(
        empty, context.cast(builder, value, kind, lanes.dtype), _INT32(0)
    )
    return builder.shuffle_vector(first, empty, _indices([0] * LANES))


def _common(*kinds: Any) -> _LanesType | None:
    vectors = {kind for kind in kinds if isinstance(kind, _LanesType)}
    return vectors.pop() if len(vectors) == 1 else None


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any, element: Any) -> Any:
    """Point at `array[index]` as an `element`, which may span several items."""
    view = context.make_array(kind)(context, builder, array)
    if config.BOUNDSCHECK:
        item = context.get_abi_sizeof(context.get_data_type(kind.dtype))
        last = builder.add(index, index.type(context.get_abi_sizeof(element) // item - 1))
        cgutils.do_boundscheck(context, builder, index, view.nitems)
        cgutils.do_boundscheck(context, builder, last, view.nitems)
    return builder.bitcast(builder.gep(view.data, [index]), element.as_pointer())


# Operators


def _compare(builder: Any, dtype: Any, symbol: str, left: Any, right: Any) -> Any:
    if isinstance(dtype, types.Float):
        return builder.fcmp_ordered(symbol, left, right)
    compare = builder.icmp_signed if getattr(dtype, "signed", False) else builder.icmp_unsigned
    return compare(symbol, left, right)


def _define_operator(function: Any, emit: Callable[..., Any], result: Any = None) -> None:
    class Template(AbstractTemplate):  # type: ignore[misc]
        def generic(self, arguments: Any, _keywords: Any) -> Any:
            lanes = _common(*arguments)
            return lanes and (result or lanes)(*map(types.unliteral, arguments))

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = _common(*signature.args)
        assert lanes is not None
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, lanes.dtype, *(_as_lanes(context, builder, *p, lanes) for p in pairs))

    infer_global(function)(Template)
    if function in (operator.invert, abs):
        lower_builtin(function, _LanesType)(lower)
    else:
        lower_builtin(function, _LanesType, _LanesType)(lower)
        lower_builtin(function, _LanesType, types.Number)(lower)
        lower_builtin(function, types.Number, _LanesType)(lower)


def _arithmetic(integer: str, real: str = "", unsigned: str = "") -> Callable[..., Any]:
    def emit(builder: Any, dtype: Any, *operands: Any) -> Any:
        if isinstance(dtype, types.Float):
            return getattr(builder, real)(*operands)
        return getattr(builder, unsigned if unsigned and not dtype.signed else integer)(*operands)

    return emit


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, dtype, left, right: _compare(builder, dtype, symbol, left, right)


def _absolute(builder: Any, dtype: Any, value: Any) -> Any:
    if isinstance(dtype, types.Integer):
        return _call(
            builder, f"llvm.abs.v{LANES}i{dtype.bitwidth}", value.type, value, ir.IntType(1)(0)
        )
    return _call(builder, f"llvm.fabs.v{LANES}f{dtype.bitwidth}", value.type, value)


for _name, _emit in {
    "add": _arithmetic("add", "fadd"),
    "sub": _arithmetic("sub", "fsub"),
    "mul": _arithmetic("mul", "fmul"),
    "truediv": _arithmetic("", "fdiv"),
    "and": _arithmetic("and_"),
    "or": _arithmetic("or_"),
    "xor": _arithmetic("xor"),
    "lshift": _arithmetic("shl"),
    "rshift": _arithmetic("ashr", unsigned="lshr"),
}.items():
    _define_operator(getattr(operator, f"__{_name}__"), _emit)
    _define_operator(getattr(operator, f"__i{_name}__"), _emit)
for _name, _symbol in {
    "lt": "<",
    "le": "<=",
    "gt": ">",
    "ge": ">=",
    "eq": "==",
    "ne": "!=",
}.items():
    _define_operator(getattr(operator, _name), _comparison(_symbol), _FLAGS)
_define_operator(operator.invert, _arithmetic("not_"))
_define_operator(abs, _absolute)


# Making and converting


@_instruction
def splat(scalar: Any) -> Any:
    """The same scalar in every lane."""
    lanes = _LanesType(scalar)
    return lanes, lambda context, builder, value: _as_lanes(context, builder, value, scalar, lanes)


@_instruction
def lane_numbers() -> Any:
    """0, 1, 2 and so on, as int32."""
    return _LanesType(types.int32), lambda _context, _builder: _indices(range(LANES))


@_instruction
def convert(source: Any, scalar_type: Any) -> Any:
    """Cast each lane. Floats are cut towards zero and must fit; integers wrap."""
    old, new = source.dtype, scalar_type.dtype

    def emit(context: Any, builder: Any, value: Any, _type: Any) -> Any:
        vector = context.get_value_type(_LanesType(new))
        if isinstance(old, types.Float):
            return (builder.fpext if isinstance(new, types.Float) else builder.fptosi)(
                value, vector
            )
        if isinstance(new, types.Float):
            return (builder.sitofp if old.signed else builder.uitofp)(value, vector)
        if vector.element.width < value.type.element.width:
            return builder.trunc(value, vector)
        return (builder.sext if getattr(old, "signed", False) else builder.zext)(value, vector)

    return _LanesType(new), emit


@_instruction
def float_bits(_source: Any) -> Any:
    """The bit pattern of float32 lanes, as int32."""
    vector = ir.VectorType(_INT32, LANES)
    return _LanesType(types.int32), lambda _context, builder, value: builder.bitcast(value, vector)


@_instruction
def bits_as_float(_source: Any) -> Any:
    """The inverse of `float_bits`."""
    vector = ir.VectorType(ir.FloatType(), LANES)
    return _LanesType(types.float32), lambda _context, builder, x: builder.bitcast(x, vector)


@_instruction
def flags_to_bits(_flags: Any) -> Any:
    """Booleans as one integer, lane 0 in the lowest bit."""

    def emit(_context: Any, builder: Any, flags: Any) -> Any:
        return builder.zext(builder.bitcast(flags, ir.IntType(LANES)), ir.IntType(64))

    return types.int64, emit


@_instruction
def bits_to_flags(_bits: Any) -> Any:
    """The inverse of `flags_to_bits`."""

    def emit(context: Any, builder: Any, bits: Any) -> Any:
        return builder.bitcast(
            builder.trunc(bits, ir.IntType(LANES)), context.get_value_type(_FLAGS)
        )

    return _FLAGS, emit


@_instruction
def square_root(lanes: Any) -> Any:
    """The square root of float lanes."""
    name = f"llvm.sqrt.v{LANES}f{lanes.dtype.bitwidth}"
    return lanes, lambda _context, builder, value: _call(builder, name, value.type, value)


@_instruction
def nearest_whole(lanes: Any) -> Any:
    """`np.rint` of float lanes."""
    name = f"llvm.rint.v{LANES}f{lanes.dtype.bitwidth}"
    return lanes, lambda _context, builder, value: _call(builder, name, value.type, value)


@_instruction
def bit_lengths(lanes: Any) -> Any:
    """`int.bit_length` of each lane, read as unsigned."""
    width = lanes.dtype.bitwidth

    def emit(_context: Any, builder: Any, value: Any) -> Any:
        zeros = _call(builder, f"llvm.ctlz.v{LANES}i{width}", value.type, value, ir.IntType(1)(0))
        return builder.sub(ir.Constant(value.type, [width] * LANES), zeros)

    return lanes, emit


# Choosing


@_instruction
def select(_flags: Any, if_true: Any, if_false: Any) -> Any:
    """`np.where` for lanes; one of the two choices may be a scalar."""
    lanes = _common(if_true, if_false)
    assert lanes is not None

    def emit(context: Any, builder: Any, flags: Any, first: Any, second: Any) -> Any:
        first = _as_lanes(context, builder, first, if_true, lanes)
        return builder.select(flags, first, _as_lanes(context, builder, second, if_false, lanes))

    return lanes, emit


def _extreme(symbol: str, lanes: Any, other: Any) -> Any:
    def emit(context: Any, builder: Any, first: Any, second: Any) -> Any:
        second = _as_lanes(context, builder, second, other, lanes)
        return builder.select(_compare(builder, lanes.dtype, symbol, first, second), first, second)

    return lanes, emit


@_instruction
def minimum(lanes: Any, other: Any) -> Any:
    """The smaller in each lane; `other` where the first is NaN."""
    return _extreme("<", lanes, other)


@_instruction
def maximum(lanes: Any, other: Any) -> Any:
    """The larger in each lane; `other` where the first is NaN."""
    return _extreme(">", lanes, other)


# Across lanes


def _shuffled(lanes: Any, order: Any) -> Any:
    return lanes, lambda _context, builder, x: builder.shuffle_vector(x, x, _indices(order))


@_instruction
def from_lane_before(lanes: Any) -> Any:
    """Each lane takes the value of the one before it; the first takes the last's."""
    return _shuffled(lanes, [LANES - 1, *range(LANES - 1)])


@_instruction
def from_lane_after(lanes: Any) -> Any:
    """Each lane takes the value of the one after it; the last takes the first's."""
    return _shuffled(lanes, [*range(1, LANES), 0])


@_instruction
def reverse(lanes: Any) -> Any:
    """The lanes in the opposite order."""
    return _shuffled(lanes, range(LANES - 1, -1, -1))


@_instruction
def spread_last(lanes: Any) -> Any:
    """The last lane's value in every lane."""
    return _shuffled(lanes, [LANES - 1] * LANES)


@_instruction
def running_total(lanes: Any) -> Any:
    """For integers: each lane plus all those before it."""

    def emit(_context: Any, builder: Any, value: Any) -> Any:
        zero = ir.Constant(value.type, None)
        for distance in (1, 2, 4, 8):
            places = _indices(range(LANES - distance, 2 * LANES - distance))
            value = builder.add(value, builder.shuffle_vector(zero, value, places))
        return value

    return lanes, emit


@_instruction
def fill_gaps(lanes: Any, _flags: Any, _otherwise: Any) -> Any:
    """Each lane that is not flagged repeats the last one before it that is, or else `otherwise`."""

    def emit(_context: Any, builder: Any, value: Any, flags: Any, otherwise: Any) -> Any:
        for distance in (1, 2, 4, 8):
            places = _indices(range(LANES - distance, 2 * LANES - distance))
            value = builder.select(flags, value, builder.shuffle_vector(otherwise, value, places))
            bits = builder.bitcast(flags, ir.IntType(LANES))
            bits = builder.or_(bits, builder.shl(bits, bits.type(distance)))
            flags = builder.bitcast(bits, flags.type)
        return builder.select(flags, value, otherwise)

    return lanes, emit


@_instruction
def union(lanes: Any) -> Any:
    """The bits that are set in any lane."""
    name = f"llvm.vector.reduce.or.v{LANES}i{lanes.dtype.bitwidth}"
    return lanes.dtype, lambda _context, builder, x: _call(builder, name, x.type.element, x)


@_instruction
def total(lanes: Any) -> Any:
    """The sum of the lanes, in a fixed order."""

    def emit(_context: Any, builder: Any, value: Any) -> Any:
        while (half := value.type.count // 2) > 0:
            low = builder.shuffle_vector(value, value, _indices(range(half)))
            high = builder.shuffle_vector(value, value, _indices(range(half, 2 * half)))
            value = (builder.fadd if isinstance(lanes.dtype, types.Float) else builder.add)(
                low, high
            )
        return builder.extract_element(value, _INT32(0))

    return lanes.dtype, emit


@_instruction
def extract_first(lanes: Any) -> Any:
    """The value in lane 0."""
    return lanes.dtype, lambda _context, builder, value: builder.extract_element(value, _INT32(0))


def _count(builder: Any, flags: Any) -> Any:
    bits = builder.bitcast(flags, ir.IntType(flags.type.count))
    return builder.ctpop(builder.zext(bits, ir.IntType(64)))


@_instruction
def count_true(_flags: Any) -> Any:
    """How many lanes are true."""
    return types.int64, lambda _context, builder, flags: _count(builder, flags)


# Memory


@_instruction
def load(array: Any, _index: Any) -> Any:
    """`array[index : index + LANES]`."""
    lanes = _LanesType(array.dtype)

    def emit(context: Any, builder: Any, data: Any, index: Any) -> Any:
        vector = context.get_value_type(lanes)
        return builder.load(_address(context, builder, array, data, index, vector), align=1)

    return lanes, emit


@_instruction
def store(array: Any, _index: Any, lanes: Any) -> Any:
    """`array[index : index + LANES] = lanes`."""
    assert lanes.dtype == array.dtype

    def emit(context: Any, builder: Any, data: Any, index: Any, value: Any) -> None:
        builder.store(value, _address(context, builder, array, data, index, value.type), align=1)

    return types.none, emit


def _near_end(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> tuple[Any, ...]:
    """Whether fewer than `LANES` items are left, which lanes they fill, and their address."""
    view = context.make_array(kind)(context, builder, array)
    left = builder.sub(view.nitems, index)
    limit = _as_lanes(context, builder, left, types.int64, _LanesType(types.int32))
    vector = context.get_value_type(_LanesType(kind.dtype))
    return (
        builder.icmp_signed("<", left, left.type(LANES)),
        builder.icmp_signed("<", _indices(range(LANES)), limit),
        builder.bitcast(builder.gep(view.data, [index]), vector.as_pointer()),
    )


@_instruction
def load_rest(array: Any, _index: Any) -> Any:
    """Like `load`, but lanes past the array's end are zero."""
    lanes = _LanesType(array.dtype)

    def emit(context: Any, builder: Any, data: Any, index: Any) -> Any:
        short, inside, address = _near_end(context, builder, array, data, index)
        zero = ir.Constant(context.get_value_type(lanes), None)
        result = cgutils.alloca_once(builder, zero.type)
        kind = "f" if isinstance(array.dtype, types.Float) else "i"
        name = f"llvm.masked.load.v{LANES}{kind}{array.dtype.bitwidth}.p0"
        with builder.if_else(short, likely=False) as (partly, whole):
            with partly:
                builder.store(
                    _call(builder, name, zero.type, address, _INT32(1), inside, zero), result
                )
            with whole:
                builder.store(builder.load(address, align=1), result)
        return builder.load(result)

    return lanes, emit


@_instruction
def store_rest(array: Any, _index: Any, lanes: Any) -> Any:
    """Like `store` for integers, which wrap to fit. Lanes past the array's end are dropped."""

    def emit(context: Any, builder: Any, data: Any, index: Any, value: Any) -> None:
        short, inside, address = _near_end(context, builder, array, data, index)
        value = builder.trunc(value, context.get_value_type(_LanesType(array.dtype)))
        name = f"llvm.masked.store.v{LANES}i{array.dtype.bitwidth}.p0"
        with builder.if_else(short, likely=False) as (partly, whole):
            with partly:
                _call(builder, name, ir.VoidType(), value, address, _INT32(1), inside)
            with whole:
                builder.store(value, address, align=1)

    assert lanes.dtype.bitwidth >= array.dtype.bitwidth
    return types.none, emit


def _scalars(builder: Any, indices: Any) -> list[Any]:
    """32-bit lanes as 64-bit numbers. They pass through memory, which spares the vector units.

    They go in halves, because a load from the top of a wider store has to wait for it. The empty
    assembly stops LLVM from undoing all this.
    """
    room = builder.bitcast(cgutils.alloca_once(builder, indices.type), _INT32.as_pointer())
    for which in (0, 1):
        half = _half(builder, indices, which)
        place = builder.gep(room, [_INT32(which * _HALF)])
        builder.store(half, builder.bitcast(place, half.type.as_pointer()))
        builder.asm(ir.FunctionType(ir.VoidType(), [room.type]), "", "r,~{memory}", [room], True)
    loaded = (builder.load(builder.gep(room, [_INT32(lane)])) for lane in range(LANES))
    return [builder.zext(place, ir.IntType(64)) for place in loaded]


def _addresses(context: Any, builder: Any, kind: Any, array: Any, indices: Any) -> list[Any]:
    item = context.get_data_type(kind.dtype)
    return [_address(context, builder, kind, array, at, item) for at in _scalars(builder, indices)]


def _gathers_fast(context: Any, kind: Any) -> bool:
    """AMD's instruction for gathering is slower than sixteen plain moves."""
    amd = context.codegen().magic_tuple()[1].startswith("znver")
    usable = kind.dtype.bitwidth == 32 and not config.BOUNDSCHECK
    return usable and _has_feature(context, "avx512f") and not amd


@_instruction
def gather(array: Any, _indices_type: Any) -> Any:
    """`array[indices]`, for an array of integers and indices that are not negative."""
    lanes = _LanesType(array.dtype)

    def emit(context: Any, builder: Any, data: Any, indices: Any) -> Any:
        result = ir.Constant(context.get_value_type(lanes), None)
        if _gathers_fast(context, array):
            start = context.make_array(array)(context, builder, data).data
            start = builder.bitcast(start, ir.IntType(8).as_pointer())
            flags = ir.Constant(context.get_value_type(_FLAGS), [1] * LANES)
            name = "llvm.x86.avx512.mask.gather.dpi.512"
            return _call(builder, name, result.type, result, start, indices, flags, _INT32(4))
        for lane, address in enumerate(_addresses(context, builder, array, data, indices)):
            result = builder.insert_element(result, builder.load(address), _INT32(lane))
        return result

    return lanes, emit


@_instruction
def gather_listed(array: Any, places: Any, _index: Any, _offset: Any) -> Any:
    """`array[places[index : index + LANES] + offset]`, by loads that overlap with other work."""
    lanes = _LanesType(array.dtype)

    def emit(context: Any, builder: Any, data: Any, listed: Any, index: Any, offset: Any) -> Any:
        result = ir.Constant(context.get_value_type(lanes), None)
        for lane in range(LANES):
            place = _item(context, builder, places, listed, builder.add(index, index.type(lane)))
            item = _item(
                context, builder, array, data, builder.add(builder.zext(place, index.type), offset)
            )
            result = builder.insert_element(result, item, _INT32(lane))
        return result

    return lanes, emit


def _item(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    item = context.get_data_type(kind.dtype)
    return builder.load(_address(context, builder, kind, array, index, item), align=1)


RUN = 4


@_instruction
def gather_runs(array: Any, _starts: Any) -> Any:
    """`array[starts + item]` for each item below `RUN`."""
    lanes = _LanesType(array.dtype)

    def emit(context: Any, builder: Any, data: Any, starts: Any) -> Any:
        run = ir.VectorType(context.get_data_type(array.dtype), RUN)
        places = (
            _address(context, builder, array, data, at, run) for at in _scalars(builder, starts)
        )
        parts = [builder.load(place, align=1) for place in places]
        rows = [_joined(builder, parts[first::RUN]) for first in range(RUN)]
        return cgutils.pack_array(builder, _transposed(builder, rows))

    return types.UniTuple(lanes, RUN), emit


@_instruction
def scatter_runs(array: Any, _starts: Any, _items: Any) -> Any:
    """The inverse of `gather_runs`."""

    def emit(context: Any, builder: Any, data: Any, starts: Any, items: Any) -> None:
        rows = _transposed(builder, cgutils.unpack_tuple(builder, items))
        for lane, at in enumerate(_scalars(builder, starts)):
            row, first = rows[lane % RUN], lane // RUN * RUN
            run = builder.shuffle_vector(row, row, _indices(range(first, first + RUN)))
            builder.store(run, _address(context, builder, array, data, at, run.type), align=1)

    return types.none, emit


def _joined(builder: Any, parts: list[Any]) -> Any:
    while len(parts) > 1:
        both = _indices(range(2 * parts[0].type.count))
        parts = [
            builder.shuffle_vector(*parts[at : at + 2], both) for at in range(0, len(parts), 2)
        ]
    return parts[0]


def _transposed(builder: Any, rows: list[Any]) -> list[Any]:
    """Transpose each square of four by four."""

    def mixed(first: Any, second: Any, pattern: tuple[int, ...]) -> Any:
        places = (square + place for square in range(0, LANES, RUN) for place in pattern)
        return builder.shuffle_vector(first, second, _indices(places))

    items = (0, LANES, 1, LANES + 1), (2, LANES + 2, 3, LANES + 3)
    pairs = (0, 1, LANES, LANES + 1), (2, 3, LANES + 2, LANES + 3)
    halves = [(mixed(*rows[:2], pattern), mixed(*rows[2:], pattern)) for pattern in items]
    return [mixed(*half, pattern) for half in halves for pattern in pairs]


@_instruction
def prefetch(array: Any, _index: Any) -> Any:
    """Ask for `array[index]` to be brought into cache. An index out of range does no harm."""

    def emit(context: Any, builder: Any, data: Any, index: Any) -> None:
        item = builder.gep(context.make_array(array)(context, builder, data).data, [index])
        address = builder.bitcast(item, ir.IntType(8).as_pointer())
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, *map(_INT32, (0, 3, 1)))

    return types.none, emit


@_instruction
def load_word(array: Any, _index: Any) -> Any:
    """Eight bytes from any position in a byte array, as a little-endian uint64."""

    def emit(context: Any, builder: Any, data: Any, index: Any) -> Any:
        return builder.load(_address(context, builder, array, data, index, ir.IntType(64)), align=1)

    return types.uint64, emit


@_instruction
def load_flags(array: Any, _index: Any) -> Any:
    """A bit for each of 64 bytes that is not zero, the first in the lowest, as an int64."""

    def emit(context: Any, builder: Any, data: Any, index: Any) -> Any:
        vector = ir.VectorType(ir.IntType(8), 64)
        flags = builder.load(_address(context, builder, array, data, index, vector), align=1)
        return builder.bitcast(builder.icmp_unsigned("!=", flags, vector(None)), ir.IntType(64))

    return types.int64, emit


@_instruction
def store_word(array: Any, _index: Any, _word: Any) -> Any:
    """The inverse of `load_word`."""

    def emit(context: Any, builder: Any, data: Any, index: Any, word: Any) -> None:
        builder.store(word, _address(context, builder, array, data, index, word.type), align=1)

    return types.none, emit


# Packing: AVX-512 has an instruction for each; elsewhere a table orders eight lanes at a time.

_HALF = LANES // 2


def _has_feature(context: Any, name: str) -> bool:
    return f"+{name}" in context.codegen().magic_tuple()[2].split(",")


def _half(builder: Any, value: Any, which: int) -> Any:
    return builder.shuffle_vector(value, value, _indices(range(which * _HALF, (which + 1) * _HALF)))


def _reorder(context: Any, builder: Any, value: Any, flags: Any, name: str, order: Any) -> Any:
    """Permute eight 32-bit lanes by `order(bits)`, tabulated for all 256 patterns of flags."""
    entries = bytearray(place for bits in range(1 << _HALF) for place in order(bits))
    constant = ir.Constant(ir.ArrayType(ir.IntType(8), len(entries)), entries)
    table = context.insert_unique_const(builder.module, f"sciencecodec.{name}", constant)
    rows = builder.bitcast(table, ir.VectorType(ir.IntType(8), _HALF).as_pointer())
    pattern = builder.zext(builder.bitcast(flags, ir.IntType(_HALF)), _INT32)
    places = builder.zext(builder.load(builder.gep(rows, [pattern]), align=1), value.type)
    if _has_feature(context, "avx2"):
        return _call(builder, "llvm.x86.avx2.permd", value.type, value, places)
    result = value
    for lane in map(_INT32, range(_HALF)):
        item = builder.extract_element(value, builder.extract_element(places, lane))
        result = builder.insert_element(result, item, lane)
    return result


def _packing_order(bits: int) -> list[int]:
    return sorted(range(_HALF), key=lambda lane: not bits >> lane & 1)


def _spreading_order(bits: int) -> list[int]:
    return [(bits & ((1 << lane) - 1)).bit_count() for lane in range(_HALF)]


@_instruction
def store_packed(array: Any, _index: Any, _lanes: Any, _flags: Any) -> Any:
    """Store the low halves of the flagged 32-bit lanes side by side in a uint16 array.

    The rest of `array[index : index + LANES]` is overwritten with anything.
    """

    def emit(context: Any, builder: Any, data: Any, index: Any, value: Any, flags: Any) -> None:
        def put(at: Any, packed: Any) -> None:
            words = builder.trunc(packed, ir.VectorType(ir.IntType(16), packed.type.count))
            builder.store(words, _address(context, builder, array, data, at, words.type), align=1)

        if _has_feature(context, "avx512f"):
            name = "llvm.x86.avx512.mask.compress.v16i32"
            put(index, _call(builder, name, value.type, value, value, flags))
            return
        for which in (0, 1):
            chosen, part = _half(builder, flags, which), _half(builder, value, which)
            put(index, _reorder(context, builder, part, chosen, "pack", _packing_order))
            index = builder.add(index, _count(builder, chosen))

    return types.none, emit


@_instruction
def load_spread(array: Any, _index: Any, _flags: Any) -> Any:
    """Deal consecutive uint16 items to the flagged lanes, as uint32; the others get anything.

    All of `array[index : index + LANES]` is read.
    """

    def emit(context: Any, builder: Any, data: Any, index: Any, flags: Any) -> Any:
        def get(at: Any, count: int) -> Any:
            source = _address(
                context, builder, array, data, at, ir.VectorType(ir.IntType(16), count)
            )
            return builder.zext(builder.load(source, align=1), ir.VectorType(_INT32, count))

        if _has_feature(context, "avx512f"):
            words = get(index, LANES)
            name = "llvm.x86.avx512.mask.expand.v16i32"
            return _call(builder, name, words.type, words, words, flags)
        halves = []
        for which in (0, 1):
            chosen, words = _half(builder, flags, which), get(index, _HALF)
            halves.append(_reorder(context, builder, words, chosen, "spread", _spreading_order))
            index = builder.add(index, _count(builder, chosen))
        return builder.shuffle_vector(*halves, _indices(range(LANES)))

    return _LanesType(types.uint32), emit


# Scalars and hints


@_instruction
def keep_loops() -> Any:
    """Stop LLVM from unrolling and vectorising this kernel's loops.

    Loops that are short, or already work on lanes, only get slower that way, and slower to compile.
    """
    return types.none, lambda _context, builder: builder.function.attributes.add("optsize")


@_instruction
def widen_loops() -> Any:
    """Let LLVM vectorise this kernel's plain loops at the CPU's full width, not half of it."""

    def emit(_context: Any, builder: Any) -> None:
        set.add(builder.function.attributes, '"prefer-vector-width"="512"')

    return types.none, emit


@_instruction
def bit_length(integer: Any) -> Any:
    """`int.bit_length` of a 64-bit integer, read as unsigned."""
    assert integer.bitwidth == 64

    def emit(_context: Any, builder: Any, value: Any) -> Any:
        return builder.sub(value.type(64), builder.ctlz(value, ir.IntType(1)(0)))

    return types.int64, emit


@_instruction
def trailing_zeros(integer: Any) -> Any:
    """The zeros below the lowest one of a 64-bit integer."""
    assert integer.bitwidth == 64
    return types.int64, lambda _context, builder, value: builder.cttz(value, ir.IntType(1)(0))
