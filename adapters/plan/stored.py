"""Plan new values into arrays that exist, so that what those say of their values stays true."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from sciencecodec import Settings

from ..datasets.conventions import scale_of
from ..datasets.error_bound import ErrorBound
from ..datasets.model import Variable, variables_of
from ..datasets.quantization import declared_bits, quantization_attributes, same_quantization
from ..datasets.records import codec_error
from .codings import Coding, choose_codings, with_sentinels
from .kept_bits import has_bits
from .requests import Request, WriteOptions, make_request
from .sample import find_ranges, take_samples


class Amendment(NamedTuple):
    """What an array's attributes must stop saying, before new values go into it."""

    error: ErrorBound | None = None  # The record from now on, if it changes.
    drops_quantization: bool = False


def plan_stored(
    request: Request, stored: Mapping[str, Variable]
) -> tuple[dict[str, Coding], dict[str, Amendment]]:
    """Return by path how to round for arrays that do not round, and what to amend.

    It raises if the new values would break a bound. They are packed as the arrays are.
    """
    new = {each.path: each for each in variables_of(request.tree) if each.path in stored}
    roundings, amendments = _roundings(request, new, stored), {}
    for path, variable in new.items():
        held, asked = stored[path], request.settings.get(path, Settings())
        rounding = roundings[path].rounding if path in roundings else own_rounding(held)
        if asked.noise or (path in request.bounded and not asked.bits_per_value):
            _check_request(variable, held, rounding, asked)
        last = roundings[path].settings if path in roundings else _own_settings(held)
        error = _error_with(variable, held.error, rounding)
        amendment = Amendment(error, _breaks_quantization(variable, held, last))
        if amendment != Amendment():
            amendments[path] = amendment
    return roundings, amendments


def _own_settings(held: Variable) -> Settings:
    return held.codec.settings if held.codec and held.codec.rounds else Settings()


def own_rounding(held: Variable) -> ErrorBound:
    """Return what an array's codec does to the values that it is given."""
    return codec_error(held, held.codec) if held.codec and held.codec.rounds else ErrorBound()


def _roundings(
    request: Request, new: dict[str, Variable], stored: Mapping[str, Variable]
) -> dict[str, Coding]:
    """Return how to round originals as an array's record says, where its codec does not.

    That is for portable writes, and for `keep_bits` that is given again.
    """
    keywords: dict[str, Any] = {}
    for path, variable in new.items():
        held, bits = stored[path], request.settings.get(path, Settings()).keep_bits
        if variable.error or own_rounding(held) or held.error.has_aim:
            continue  # Rounding by an aim's largest error would miss the aim.
        bounds = held.error.keywords
        is_repeated = bits is not None and bits <= bounds.get("keep_bits", -1)
        if is_repeated or (request.options.portable and not held.codec):
            # After several roundings, any one of the record's errors keeps to it.
            alone = [name for name in ("noise", "keep_bits", "abs_error") if name in bounds]
            for name in alone[:1] or bounds:
                keywords.setdefault(name, {})[f"/{path}"] = bounds[name]
    if not keywords:
        return {}
    recorded = make_request(request.tree, WriteOptions(keywords, portable=True))
    codings, _ = choose_codings(recorded, new, is_template=False, warns=False)
    return {path: coding for path, coding in codings.items() if coding.settings.lossy}


def _check_request(new: Variable, held: Variable, rounding: ErrorBound, asked: Settings) -> None:
    if asked.range_error and rounding.keywords.keys() == {"abs_error"}:
        is_kept = _is_within_range_error(rounding.abs_error, [new, held], asked)
    else:
        wanted = ErrorBound.of(asked, held.dtype)
        recorded = held.error if held.error.is_known else rounding
        is_kept = wanted.covers(rounding or recorded) or wanted.covers(recorded)
    if not is_kept:
        raise ValueError(
            f"{held.path!r} is stored with {held.error}, which cannot keep the bound asked for: "
            "leave the bound out, or write a new store"
        )


def _is_within_range_error(error: float, parts: list[Variable], asked: Settings) -> bool:
    """Whether the range of the `parts` together allows `error`. A sample often shows it."""
    for is_thorough in (False, True):
        ends: list[Any] = []
        for part in filter(lambda each: each.nbytes, parts):
            settings = {part.path: with_sentinels(part, asked)}
            if is_thorough:
                found = find_ranges([part], settings)[part.path]
            else:
                found = take_samples([part], settings)[part.path].range
            ends += found[:2] if found.low or found.high else ()
        spread = (max(ends, default=0) - min(ends, default=0)) * scale_of(parts[-1])
        # Rounding may have moved both ends inwards.
        if error <= (asked.range_error or 0.0) * (spread + 2 * error):
            return True
    return False


def _error_with(new: Variable, held: ErrorBound, rounding: ErrorBound) -> ErrorBound | None:
    """Return an array's record once it has the new values, if that must change.

    It raises if they are known to break the record.
    """
    earlier = new.error
    if not earlier or not held.is_known:
        return None
    if not earlier.is_known:
        return held.unknown()
    has_no_more_bits = rounding.keep_bits is not None and rounding.repeats(earlier)
    # After two roundings, a record does not tell which was the last, but the source's codec does.
    is_kept = has_no_more_bits or (earlier == held and rounding.keeps(own_rounding(new)))
    if not held.covers(earlier if is_kept else earlier.then(rounding)):
        raise ValueError(
            f"the new values of {new.path!r} were compressed before, with {earlier}, so they "
            f"would break the store's record of {held}: write a new store, or take them as "
            "originals with load(), drop_attrs() and drop_encoding()"
        )
    return None if rounding or held.grid == "free" or held.keeps(earlier) else held.off_grid()


def _breaks_quantization(new: Variable, held: Variable, last: Settings) -> bool:
    """Whether new values, rounded by `last`, make an array's quantization metadata untrue."""
    if not quantization_attributes(held.attrs):
        return False
    if (bits := declared_bits(held)) is None:
        return last.lossy or not same_quantization(new, held)
    if last.lossy and last.keep_bits is None:
        return True
    if last.keep_bits is not None and last.keep_bits <= bits:
        return False
    return not has_bits(replace(new, attrs=held.attrs, sentinels=held.sentinels), bits)
