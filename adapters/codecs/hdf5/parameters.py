"""The HDF5 filter's id and parameters.

The parameters are 32-bit words: a form, the bytes in a chunk, then the settings and the chunk's
dtype and shape. Decoding needs only the size. NCO overflows a buffer unless the words are short in
decimal, so they are stored in a compact form. JSON is what format 1 wrote, and is for what the
compact form cannot hold. docs/format.md specifies both.

Tools take a short form instead, which the filter expands as a dataset is made: 0, the effort, the
kind of bound, then its error and any fill values as doubles.
"""

import json
import struct
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple, Self

import numpy as np

from sciencecodec import Settings
from sciencecodec.interface import EFFORTS, METHOD_NAMES

from ..configuration import INHERITED, VERSION, Configuration

FILTER_ID = 54083  # From HDF5's range for private use.
MOST_WORDS = 255  # HDF5 hands no more back.
_SHORT_FORM, _JSON_FORM, _COMPACT_FORM = range(3)
_EFFORTS = ("default", "fast", "max")  # By their numbers in the short form.
_BOUNDS = {1: "abs_error", 2: "rel_error"}

# The compact form. Files hold these numbers, and hdf5_settings.c has those that the plugin keeps.
_KEYS = {
    "abs_error": 1,
    "rel_error": 2,
    "fill_value": 3,
    "valid_range": 4,
    "effort": 5,
    "method": 6,
    "write_once": 7,
    "pack_histogram": 8,
    VERSION: 9,
    "bits_per_value": 10,
    "abs_floor": 11,
    "rms_error": 12,
    "keep_bits": 13,
    "keep_order": 14,
    INHERITED: 15,
}
_NAMES = {key: name for name, key in _KEYS.items()}
_LISTS = ("fill_value", "valid_range")
_CHOICES: dict[str, tuple[Any, ...]] = {
    "effort": EFFORTS,
    "method": METHOD_NAMES,
    "write_once": (False, True),
    "pack_histogram": (None, False, True),
    "keep_order": (False, True),
    INHERITED: (False, True),
}
_LAST = {VERSION: 1, "keep_order": 2, INHERITED: 3}  # As the plugin orders them.
_IMPLIED = {VERSION: 2}
_DTYPE_CODES = {"|u1": 1, "|i1": 11} | {
    f"{order}{kind}{size}": 100 * hundreds + 10 * tens + size
    for hundreds, order in enumerate("<>")
    for tens, kind in enumerate("uif")
    for size in (2, 4, 8)
}
_DTYPES = {code: dtype for dtype, code in _DTYPE_CODES.items()}
_NATURAL, _NEGATIVE, _SINGLE, _DOUBLE, _NOTHING = range(5)  # The last digit of an entry's tag.
_CODINGS = {_NATURAL: "<Q", _NEGATIVE: "<Q", _SINGLE: "<f", _DOUBLE: "<d"}
_LARGEST_SINGLE = float(np.finfo("f4").max)
# NCO gives the last word of one variable's parameters to all later ones, as their only word.
# This one then asks for lossless compression.
_END = _SHORT_FORM


class Parameters(NamedTuple):
    """What the filter's parameters hold: the configuration, and a chunk's dtype and shape.

    Those that have been on no dataset yet have no shape.
    """

    configuration: Configuration
    dtype: str = "|u1"
    shape: tuple[int, ...] = ()

    @property
    def nbytes(self) -> int:
        """The size of a decoded chunk."""
        return int(np.prod(self.shape, dtype=np.int64)) * np.dtype(self.dtype).itemsize

    def to_words(self) -> tuple[int, ...]:
        """Return the words to store: in the compact form if it can hold them, or else as JSON."""
        words = _compact_form(self) or _json_form(self)
        if len(words) > MOST_WORDS:
            raise ValueError("the settings are too long for HDF5: give fewer fill values")
        return words

    @classmethod
    def from_words(cls, words: Sequence[int]) -> Self:
        """Parse words of any of the three forms. Raises `ValueError` if they are of none."""
        if not words or words[0] == _SHORT_FORM:
            return cls(Configuration(_from_short_form(words)))
        if words[0] == _JSON_FORM:
            document = json.loads(np.array(words[2:], "<u4").tobytes())
        elif words[0] != _COMPACT_FORM or not (document := _from_compact_form(words)):
            raise ValueError(
                "the filter's parameters are not from filter_options() of this release"
            )
        configuration = Configuration.from_dict(document["settings"])
        return cls(configuration, document["dtype"], tuple(document["shape"]))


def _json_form(parameters: Parameters) -> tuple[int, ...]:
    configuration, dtype, shape = parameters
    document = {"settings": configuration.to_dict(), "dtype": dtype, "shape": shape}
    text = json.dumps(document, separators=(",", ":")).encode()
    return (_JSON_FORM, parameters.nbytes, *_as_words(text + b" " * (-len(text) % 4)))


def _as_words(data: bytes) -> tuple[int, ...]:
    return struct.unpack(f"<{len(data) // 4}I", data)


def _compact_form(parameters: Parameters) -> tuple[int, ...] | None:
    """Return the words of the compact form, or None if the parameters must be JSON."""
    configuration, dtype, shape = parameters
    if dtype not in _DTYPE_CODES:
        return None
    words = [_COMPACT_FORM, parameters.nbytes, _DTYPE_CODES[dtype], len(shape), *shape]
    entries = {VERSION: 1} | configuration.to_dict()
    for name, value in sorted(entries.items(), key=lambda entry: _LAST.get(entry[0], 0)):
        if (name, value) in _IMPLIED.items():
            continue
        stored: Any = _CHOICES[name].index(value) if name in _CHOICES else value
        for number in stored if name in _LISTS else [stored]:
            if name not in _KEYS or (isinstance(number, int) and abs(number) >= 2**64):
                return None
            words += _entry(_KEYS[name], number)
    return (*words, _END) if len(words) < MOST_WORDS else None


def _entry(key: int, number: float | None) -> tuple[int, ...]:
    """Return a tag, and the words that hold `number` exactly."""
    if number is None:
        return (10 * key + _NOTHING,)
    if isinstance(number, int):
        coding, number = _NEGATIVE if number < 0 else _NATURAL, abs(number)
    else:
        is_single = abs(number) <= _LARGEST_SINGLE and float(np.float32(number)) == number
        coding = _SINGLE if is_single else _DOUBLE
    return (10 * key + coding, *_as_words(struct.pack(_CODINGS[coding], number)))


def _from_compact_form(words: Sequence[int]) -> dict[str, Any] | None:
    """Return what JSON would hold, or None if the words are cut short or of a later release."""
    if words[-1] != _END or len(words) < 5 or len(words) < 5 + words[3]:
        return None
    end_of_shape = 4 + words[3]
    entries, lists = iter(words[end_of_shape:-1]), dict[str, list[Any]]()
    try:
        for tag in entries:
            key, coding = divmod(tag, 10)
            lists.setdefault(_NAMES[key], []).append(_take_number(coding, entries))
        settings = _IMPLIED | {name: _value(name, numbers) for name, numbers in lists.items()}
        return {"settings": settings, "dtype": _DTYPES[words[2]], "shape": words[4:end_of_shape]}
    except (KeyError, ValueError, struct.error):
        return None


def _take_number(coding: int, words: Iterator[int]) -> Any:
    if coding == _NOTHING:
        return None
    taken = list(islice(words, struct.calcsize(_CODINGS[coding]) // 4))
    (number,) = struct.unpack(_CODINGS[coding], np.array(taken, "<u4").tobytes())
    return -number if coding == _NEGATIVE else number


def _value(name: str, numbers: list[Any]) -> Any:
    if name in _LISTS:
        return numbers
    (number,) = numbers
    return dict(enumerate(_CHOICES[name]))[number] if name in _CHOICES else number


def short_form(settings: Settings, fills: Sequence[float] = ()) -> tuple[int, ...]:
    """Return the words for the effort and bound in `settings`. Among `fills`, NaN says "none"."""
    words = _SHORT_FORM, _EFFORTS.index(settings.effort)
    for kind, name in _BOUNDS.items():
        if error := getattr(settings, name):
            return (*words, kind, *np.array([error, *fills], "<f8").view("<u4").tolist())
    return words


def _from_short_form(words: Sequence[int]) -> Settings:
    effort, bound = words[1] if len(words) > 1 else 0, words[2:]
    is_sound = not bound or (bound[0] in _BOUNDS and len(bound) > 1 and len(bound) % 2)
    if effort >= len(_EFFORTS) or not is_sound:
        raise ValueError("the filter's parameters are wrong: see `sciencecodec hdf5-plugin --help`")
    keywords: dict[str, Any] = {"effort": _EFFORTS[effort]}
    if bound:
        error, *fills = np.array(bound[1:], "<u4").view("<f8").tolist()
        keywords |= {_BOUNDS[bound[0]]: error, "fill_value": fills}
    return Settings(**keywords)
