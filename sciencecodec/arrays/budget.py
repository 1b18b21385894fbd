"""Meet a size budget with the least maximum error.

The size of a chunk falls smoothly as its bound grows: by a bit a value for each doubling while the
bound is tight, and by a steady share once it is loose. The search steers by that model, corrected
by the sizes that it has seen. The predictive method is fast, so its answer starts the others.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..chunk import frame
from ..jit import Array
from ..methods import PREDICTIVE, Method
from ..settings import Settings
from ..transforms.masks import NOTHING_MISSING, find_special
from ..values.dtypes import as_numbers, bits_of, read_only
from ..values.misses import largest_error
from ..values.tiling import plan_tiles, tile_regions
from .decoder import decode_whole
from .encoder import encode_chunk
from .resolving import resolve_bound, value_range

_AIM, _ENOUGH = 0.985, 0.97  # Shares of the budget.
_ACCEPTABLE, _PATIENCE = 0.955, 4  # What is enough after so many trials.
_MOST_TRIALS = 16
_LONGEST_STEP = 8  # Doublings.
_NARROWEST = 2.0**-6  # Of a bracket, in doublings.
_TIGHTEST = -1000


class _Trial(NamedTuple):
    """A chunk that the search made, and the bound under which it did."""

    place: float  # The bound's logarithm, to base 2.
    data: bytes


def meet_budget(array: Array, settings: Settings, methods: Sequence[Method]) -> bytes:
    """Return a chunk within `bits_per_value`, by whichever of `methods` gives the least error."""
    budget = math.floor((settings.bits_per_value or 0) * array.size / 8)
    plain = replace(settings, bits_per_value=None, write_once=True)
    lossless = encode_chunk(array, plain, methods[0])
    if len(lossless) <= budget:
        return lossless
    bound = resolve_bound(plain, array.dtype)
    low, high, outliers = value_range(array, plain)
    # Under this bound every value may decode to zero.
    loosest = min(math.log2(max(-low, high, *map(abs, outliers), 1e-300)) + 1, 1023)

    def search(method: Method, start: float, rival: float, **changes: Any) -> _Trial:
        def encode(place: float) -> _Trial:
            bounded = replace(plain, abs_error=2**place, **changes)
            return _Trial(place, encode_chunk(array, bounded, method))

        return _search(encode, start, loosest, budget, array.size, rival)

    # The encoder masks a value that lies far from all others, whether or not it was declared.
    first = as_numbers(array[next(tile_regions(array.shape, plan_tiles(array.shape)), ...)])
    with np.errstate(all="ignore"):
        sample = find_special(read_only(bits_of(first.reshape(-1))), bound)[1].view(first.dtype)
    width = float(sample[-1]) - float(sample[0]) if len(sample) else 0
    spread = math.log2(width) if 0 < width < math.inf else loosest
    start = min(spread - 6 - 8 * budget / max(array.size, 1), loosest)
    guide, trials = search(PREDICTIVE, start, math.inf), []
    rival = len(guide.data) if PREDICTIVE in methods and len(guide.data) <= budget else math.inf
    if PREDICTIVE in methods:
        trials.append(guide)
    if rival < _ACCEPTABLE * budget and settings.pack_histogram is None:
        # The size has jumped, as it does where the encoder changes its mind about ranking.
        for choice in (True, False):
            trials.append(search(PREDICTIVE, guide.place, budget, pack_histogram=choice))
    trials += [search(method, guide.place, rival) for method in methods if method is not PREDICTIVE]
    fitting = [_with_true_error(array, each.data) for each in trials if len(each.data) <= budget]
    if not fitting:
        least = min(len(lossless), *(len(each.data) for each in trials))
        raise ValueError(
            f"bits_per_value={settings.bits_per_value} allows {budget} bytes, but the header and "
            f"mask need a minimum of {least}: give at least "
            f"bits_per_value={math.ceil(8e4 * (least + 0.5) / max(array.size, 1)) / 1e4}"
        )
    return min(fitting)[1]


def _search(
    encode: Callable[[float], _Trial],
    place: float,
    loosest: float,
    budget: int,
    values: int,
    rival: float,
) -> _Trial:
    """Search for the tightest bound that fits. Return its trial, or else the loosest one.

    It gives up if the first is no smaller than `rival`, another method's size at that place.
    """
    fits = fails = earlier = None
    for count in range(1, _MOST_TRIALS + 1):
        trial = encode(place)
        if len(trial.data) <= budget:
            fits = trial
        else:
            fails = trial
        enough = (_ENOUGH if count < _PATIENCE else _ACCEPTABLE) * budget
        if (count == 1 and len(trial.data) >= rival) or (fits is None and place >= loosest):
            return trial
        if fits and (len(fits.data) >= enough or fits.place <= _TIGHTEST):
            break
        place, earlier = _next_place(trial, earlier, _AIM * budget, values), trial
        if fits and fails:
            if (width := fits.place - fails.place) < _NARROWEST:
                break
            if not fails.place + width / 64 < place < fits.place - width / 64:
                place = fails.place + width / 2
        place = loosest if not fits and count >= _MOST_TRIALS - 1 else min(place, loosest)
    return fits or trial


def _next_place(trial: _Trial, earlier: _Trial | None, aim: float, values: int) -> float:
    """Return the logarithm of the next bound to try, by a secant step towards `aim` bytes."""

    def tightness(size: float) -> float:
        """Estimate the doublings that lie between this size and a bit a value."""
        bits = 8 * max(size, 1) / max(values, 1)
        return bits + 0.6 * math.log2(bits / (1 + bits / 2))

    slope = 1.0
    if earlier and earlier.place != trial.place:
        change = tightness(len(earlier.data)) - tightness(len(trial.data))
        slope = min(max(change / (trial.place - earlier.place), 1 / 32), 4)
    step = (tightness(len(trial.data)) - tightness(aim)) / slope
    return trial.place + min(max(step, -_LONGEST_STEP), _LONGEST_STEP)


def _with_true_error(array: Array, data: bytes) -> tuple[float, bytes]:
    """Return the largest error, and the chunk with that error as the bound in its header."""
    error = frame.Frame(np.frombuffer(data, np.uint8)).header.error
    if array.dtype.kind != "c":
        before, after = (as_numbers(each).reshape(-1) for each in (array, decode_whole(data)))
        error = largest_error(before, after, NOTHING_MISSING) or error
    return error, frame.restated(data, error=error)
