"""Meet a limit on the RMS error with the fewest bytes.

Each trial codes the array under some absolute bound, and measures what it decodes to. The RMS
error rises about as a power of that bound, so the search follows a line through their logarithms.
The residual method gets a bound so far beyond its step that it hardly ever needs a correction.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..chunk import frame
from ..jit import Array
from ..methods import PREDICTIVE, Method
from ..settings import Settings
from ..values.dtypes import as_numbers, bits_of, numbers_of
from ..values.sentinels import is_usual_sentinel
from .decoder import decode_whole
from .encoder import encode_chunk
from .resolving import resolve_bound

_AIM, _ENOUGH = 0.992, 0.975  # Shares of the limit.
_ACCEPTABLE, _PATIENCE = 0.94, 4  # What is enough after so many trials.
_MOST_TRIALS = 10
_LONGEST_STEP, _NARROWEST = 4.0, 2.0**-7  # In doublings of the bound.
_SPLIT = 8  # The residual method's step, in sixteenths of the bound.
_WORTH_A_WAVELET = 5  # Bits a value, beyond which prediction alone does as well.


class _Measured(NamedTuple):
    """A chunk that the search made, with its bound and its measured errors."""

    place: float  # The bound's logarithm, to base 2.
    share: float  # The RMS error, over its limit.
    largest: float  # The maximum error.
    data: bytes


class _Meter:
    """Measures errors over the cells that count: not missing, and not an edge chunk's padding."""

    def __init__(self, array: Array, settings: Settings) -> None:
        bound, self._numbers = resolve_bound(settings, array.dtype), as_numbers(array)
        self._parts = 1 + bound.is_complex
        self._counted = np.isfinite(self._numbers) & ~is_usual_sentinel(self._numbers)
        for sentinel in numbers_of(bound.sentinels, bound.kind):
            self._counted &= self._numbers != sentinel
        low, high = numbers_of(bound.valid, bound.kind)
        valid = self._counted & (self._numbers >= low) & (self._numbers <= high)
        box = _without_margins(bits_of(self._numbers), array.ndim)
        cells = valid.reshape(*array.shape, self._parts).all(axis=-1)
        self.cells = max(int(np.count_nonzero(cells[box])), 1)
        self.reach = float(np.abs(self._numbers[self._counted].astype(float)).max(initial=0))

    def measure(self, data: bytes, limit: float) -> tuple[float, float]:
        """Return the RMS error as a share of `limit`, and the maximum error."""
        before, after = self._numbers[self._counted], as_numbers(decode_whole(data))[self._counted]
        if before.dtype.kind == "f":
            errors = np.abs(after.astype(float) - before)
        else:
            errors = bits_of(np.maximum(before, after) - np.minimum(before, after)).astype(float)
        largest = float(errors.max(initial=0)) * math.sqrt(self._parts)
        errors /= limit
        return math.sqrt(float(np.square(errors).sum()) / self.cells), largest


def _without_margins(bits: Array, axes: int) -> tuple[slice, ...]:
    """Return the box outside which all cells are like the last."""
    differs = (bits != bits[(-1,) * axes]).reshape(*bits.shape[:axes], -1)
    others = (tuple(each for each in range(axes + 1) if each != axis) for axis in range(axes))
    return tuple(slice(len(np.trim_zeros(differs.any(axis=each), "b"))) for each in others)


def meet_rms(array: Array, settings: Settings, methods: Sequence[Method]) -> bytes:
    """Return the smallest chunk within `rms_error` that the `methods` give.

    Its header has the maximum error.
    """
    limit, plain = settings.rms_error or 0.0, replace(settings, rms_error=None, write_once=True)
    if not array.size or array.dtype.kind == "b":
        return encode_chunk(array, plain, methods[0])
    meter, trials = _Meter(array, plain), list[_Measured]()
    loosest = min(math.log2(max(meter.reach, 1e-300)) + 2, 1023)
    for method in methods:
        if trials and 8 * len(trials[0].data) > _WORTH_A_WAVELET * meter.cells:
            break

        def encode(place: float, method: Method = method) -> _Measured:
            data = encode_chunk(array, replace(plain, abs_error=2**place), method, split=_SPLIT)
            return _Measured(place, *meter.measure(data, limit), data)

        # An error that is even over a step has an RMS of the step over the root of twelve.
        steps = 0.5 if method is PREDICTIVE else 16 / _SPLIT
        start = math.log2(limit) + math.log2(_AIM * math.sqrt(12) * steps)
        trials += _search(encode, min(start, loosest), loosest)
        trials.sort(key=lambda trial: len(trial.data))
    if not trials:
        return encode_chunk(array, plain, methods[0])
    _, _, largest, data = trials[0]
    largest = largest if largest < 2**53 else math.nextafter(largest, math.inf)
    return frame.restated(data, error=largest) if largest else data


def _search(encode: Callable[[float], _Measured], place: float, loosest: float) -> list[_Measured]:
    """Return the trials that keep to the limit."""
    fitting, fits, fails, earlier = [], -math.inf, math.inf, None
    for count in range(1, _MOST_TRIALS + 1):
        trial = encode(place)
        if trial.share <= 1:
            fitting.append(trial)
            if trial.share >= (_ENOUGH if count < _PATIENCE else _ACCEPTABLE) or place >= loosest:
                break
        fits, fails = (place, fails) if trial.share <= 1 else (fits, place)
        if fails - fits < _NARROWEST:
            break
        place, earlier = min(_next_place(trial, earlier), loosest), trial
        if not fits + _NARROWEST / 4 < place < fails - _NARROWEST / 4 and fails - fits < math.inf:
            place = (fits + fails) / 2
    return fitting


def _next_place(trial: _Measured, earlier: _Measured | None) -> float:
    """Return the logarithm of the next bound to try, by a secant step towards the limit."""
    if not 0 < trial.share < math.inf:
        return trial.place + (-_LONGEST_STEP if trial.share else 1)
    slope = 1.0 if trial.share > 0.8 else 0.75  # Far under the limit, most values are dropped.
    if earlier and 0 < earlier.share < math.inf and earlier.place != trial.place:
        change = math.log2(trial.share / earlier.share) / (trial.place - earlier.place)
        slope = min(max(change, 0.1), 2.0)
    step = math.log2(_AIM / trial.share) / slope
    return trial.place + min(max(step, -_LONGEST_STEP), _LONGEST_STEP)
