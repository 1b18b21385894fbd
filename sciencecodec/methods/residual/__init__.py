"""A lossy layer, then the corrections that enforce the bound (after Lucero, Cabrera and Vidal).

A finer lossy layer needs fewer corrections, so the encoder searches for the split between them
that gives the fewest bytes. A tile with no absolute bound to spend, or with one near its last
place, goes to the predictive method instead.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ...coders.numbers import read_numbers, write_numbers
from ...coders.stream import Reader, Writer, read_varint
from ...errors import CorruptDataError
from ...jit import Array
from ...tile import Tile
from ...tiling import Shape
from ...transforms import corrections
from ...transforms.corrections import Limits
from ...transforms.infill import fill_in
from .. import predictive
from .basis import Basis, analyse, read_basis, synthesise, write_basis
from .quantiser import crowding, read_quantised, write_quantised

_PREDICTED, _LAYERED = range(2)

_LONG_AXIS = 24
_MOST_STEPS = 1 << 24  # Of the bound, in a tile's range.
_MEAN_STEPS = 256  # Likewise of the slices' means. The wavelet takes up what is left of them.
# A split is the lossy layer's step in sixteenths of the bound.
_SPLIT_UNIT = 16
_SPLITS = (12, 17, 22, 28, 36, 48, 68, 104, 176, 400, 2000, 16000)
_USUAL_SPLIT = 4


def encode(writer: Writer, tile: Tile) -> Array | None:
    limits = _limits_of(tile)
    writer.write_varint(_LAYERED if limits else _PREDICTED)
    if not limits:
        return predictive.encode(writer, tile)
    values, missing = _arranged(tile.values, tile.shape), _arranged(tile.missing, tile.shape)
    shape = _arranged_shape(tile.shape)
    with np.errstate(invalid="ignore"):
        values = values.astype(np.float64)
    if len(missing):
        values[missing != 0] = limits.high
    cells: Array = ((values - limits.low) / limits.error).reshape(shape)
    fill_in(cells.reshape(-1, *shape[2:]), missing)
    means = np.rint(cells.mean(axis=(2, 3), keepdims=True) / _mean_step(limits))
    cells -= means * _mean_step(limits)
    thorough = tile.settings.effort != "fast"
    basis, cells = analyse(cells, _SPLITS[_USUAL_SPLIT] / _SPLIT_UNIT, thorough)
    crowd, cells = crowding(cells), cells.reshape(-1)

    def layers_at(split: int) -> tuple[Writer, Array]:
        layers = Writer()
        layers.write_varint(split - 1)
        coded = write_quantised(layers, cells, crowd, split / _SPLIT_UNIT, shape, basis.parents)
        lossy = _lossy_values(coded.reshape(shape), basis, means, limits)
        corrections.write_corrections(layers, values, lossy, missing, shape, limits)
        return layers, lossy

    layers, decoded = _best_split(layers_at) if thorough else layers_at(_SPLITS[_USUAL_SPLIT])
    corrections.write_limits(writer, limits)
    write_numbers(writer, np.diff(means.reshape(-1), prepend=_MEAN_STEPS // 2))
    write_basis(writer, basis)
    writer.extend(layers)
    return _as_stored(decoded, tile.shape, tile.values.dtype)


def _limits_of(tile: Tile) -> Limits | None:
    present = tile.values[tile.missing == 0] if len(tile.missing) else tile.values
    low, high, error = float(present.min()), float(present.max()), tile.bound.absolute
    whole, largest = present.dtype.kind != "f", max(-low, high)
    if whole:
        error = math.floor(error) + 0.5 if error >= 1 and largest < 2**52 else 0.0
    else:
        info = np.finfo(present.dtype)
        rounding = max(largest * float(info.eps), float(info.smallest_subnormal))
        error = error - rounding if error > 4 * rounding else 0.0
    error = min(error, 1e290)
    if not (error > 1e-290 and high - low < error * _MOST_STEPS):
        return None
    return Limits(error, low, high, whole, low <= 0 <= high and not present.all())


def _mean_step(limits: Limits) -> float:
    return max((limits.high - limits.low) / (limits.error or 1) / _MEAN_STEPS, 0.25)


def _best_split(layers_at: Callable[[int], tuple[Writer, Array]]) -> tuple[Writer, Array]:
    """Walk downhill from the usual split. The size is a smooth bowl around its least."""
    best = layers_at(_SPLITS[_USUAL_SPLIT])
    for splits in (_SPLITS[_USUAL_SPLIT + 1 :], _SPLITS[_USUAL_SPLIT - 1 :: -1]):
        start = best
        for split in splits:
            if (trial := layers_at(split))[0].nbytes >= best[0].nbytes:
                break
            best = trial
        if best is not start:
            break
    return best


def decode(reader: Reader, shape: Shape, missing: Array, is_float: bool, bits: Array) -> None:
    if read_varint(reader, _LAYERED) == _PREDICTED:
        predictive.decode(reader, shape, missing, is_float, bits)
        return
    limits, arranged = corrections.read_limits(reader), _arranged_shape(shape)
    changes = read_numbers(reader, slices := arranged[0] * arranged[1])
    if len(changes) != slices:
        raise CorruptDataError("the chunk is damaged: its means do not match its slices")
    means = (_MEAN_STEPS // 2 + changes.cumsum()).reshape(*arranged[:2], 1, 1)
    with np.errstate(all="ignore"):
        basis = read_basis(reader, arranged)
        step = (1 + read_varint(reader, _SPLITS[-1])) / _SPLIT_UNIT
        cells = read_quantised(reader, step, arranged, basis.parents).reshape(arranged)
        values = _lossy_values(cells, basis, means, limits)
        corrections.read_corrections(reader, values, _arranged(missing, shape), arranged, limits)
        dtype = np.dtype(f"f{bits.itemsize}" if is_float else "i8")
        decoded = _as_stored(values, shape, dtype)
        np.copyto(bits, decoded.view(bits.dtype) if is_float else decoded, casting="unsafe")


def _lossy_values(cells: Array, basis: Basis, means: Array, limits: Limits) -> Array:
    synthesise(cells, basis)
    cells *= limits.error
    cells += means * (_mean_step(limits) * limits.error) + limits.low
    return cells.reshape(-1)


def _order(shape: Shape) -> list[int]:
    """Slices span the last two long axes. The others count slices, and so get the KLT."""
    within = [axis for axis in range(4) if shape[axis] >= _LONG_AXIS][-2:] or [2, 3]
    if len(within) == 1:
        within.insert(
            0, min((axis for axis in range(4) if axis not in within), key=shape.__getitem__)
        )
    return [axis for axis in range(4) if axis not in within] + within


def _arranged_shape(shape: Shape) -> Shape:
    outer, planes, rows, columns = (shape[axis] for axis in _order(shape))
    return outer, planes, rows, columns


def _arranged(flat: Array, shape: Shape) -> Array:
    return flat.reshape(shape).transpose(_order(shape)).ravel() if len(flat) else flat


def _as_stored(values: Array, shape: Shape, dtype: np.dtype[Any]) -> Array:
    """The inverse of `_arranged`, in the tile's dtype."""
    cells = values.reshape(_arranged_shape(shape)).transpose(np.argsort(_order(shape)))
    return cells.astype(dtype, order="C").reshape(-1)
