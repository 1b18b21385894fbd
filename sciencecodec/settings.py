"""The settings that every front end shares."""

import contextlib
import inspect
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass, fields
from functools import lru_cache
from numbers import Complex, Integral, Real
from typing import TYPE_CHECKING, Any, Self, TypeVar, Unpack, cast, get_args

import numpy as np

from .keywords import ArraySettings, meanings
from .methods import METHOD_NAMES, MethodName, method_named
from .values.noise import NoiseModel
from .values.options import COLOR_TRANSFORMS, EFFORTS, ColorTransform, Effort

_NUMBERS = ("abs_error", "rel_error", "range_error", "rms_error", "bits_per_value")
BOUNDS = (*_NUMBERS, "keep_bits", "noise")  # They exclude each other.
FLOOR = "abs_floor"  # It goes with "rel_error".
_CHOICES: dict[str, tuple[Any, ...]] = {
    "effort": EFFORTS,
    "method": METHOD_NAMES,
    "write_once": (False, True),
    "pack_histogram": (None, False, True),
    "color_transform": (None, *COLOR_TRANSFORMS),
    "rdls": (False, True),
    "keep_order": (False, True),
}
_PLAIN = frozenset((type(None), bool, int, float, str, np.float32, np.float64))

FrontEnd = TypeVar("FrontEnd", bound=Callable[..., Any])


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Check the settings for compressing, and hold each as an attribute.

    With no bound, or a bound of 0, compression is lossless, bit for bit.

    Example:
        >>> import sciencecodec as sc
        >>> settings = sc.Settings(abs_error=0.01, fill_value=-999)
        >>> settings.abs_error, settings.fill_value, settings.effort
        (0.01, (-999,), 'default')
    """

    abs_error: float | None = None
    rel_error: float | None = None
    range_error: float | None = None
    abs_floor: float | None = None
    rms_error: float | None = None
    keep_bits: int | None = None
    bits_per_value: float | None = None
    noise: NoiseModel | None = None
    fill_value: Any = None
    valid_range: Any = None
    effort: Effort = "default"
    method: MethodName = "auto"
    write_once: bool = False
    pack_histogram: bool | None = None
    channel_axis: int | None = None
    color_transform: ColorTransform | None = None
    rdls: bool = False
    keep_order: bool = False

    if TYPE_CHECKING:  # It takes more types than it holds, such as NumPy's scalars.

        def __init__(self, **settings: Unpack[ArraySettings]) -> None: ...

    def __post_init__(self) -> None:
        parsed: dict[str, Any] = {
            name: _parse_bound(name, getattr(self, name)) for name in (*_NUMBERS, FLOOR)
        }
        parsed["noise"] = _parse_noise(self.noise)
        parsed["keep_bits"] = _parse_keep_bits(self.keep_bits)
        given = [name for name in BOUNDS if parsed[name] is not None]
        if len(given) > 1:
            raise ValueError(f"{' and '.join(given)} exclude each other: give one of them")
        parsed["fill_value"] = _parse_fill_values(self.fill_value)
        parsed["valid_range"] = _parse_valid_range(self.valid_range)
        parsed["channel_axis"] = _parse_axis(self.channel_axis)
        for name, choices in _CHOICES.items():
            parsed[name] = _parse_choice(name, getattr(self, name), choices)
        for name, value in parsed.items():
            object.__setattr__(self, name, value)
        self._check_combination()

    def _check_combination(self) -> None:
        """Refuse settings that are valid alone, but not together."""
        method = method_named(self.method)
        if self.names_a_color_transform and self.channel_axis is None:
            raise ValueError(f"color_transform={self.color_transform!r} needs a channel_axis")
        if (self.names_a_color_transform or self.rdls) and not method.takes_colours:
            raise ValueError(
                f"method={self.method!r} takes neither a color_transform nor rdls: use method='pgf'"
            )
        if self.rel_error and not method.keeps_rel_error:
            raise ValueError(
                f"method={self.method!r} cannot keep a rel_error: use method='predictive'"
            )
        if self.abs_floor and not self.rel_error:
            raise ValueError("abs_floor goes with a rel_error: by itself, give it as abs_error")
        if self.keep_order and (self.aim or not method.is_automatic):
            other = self.aim or f"method={self.method!r}"
            raise ValueError(f"keep_order and {other} exclude each other")
        if (aim := self.aim) and self.names_a_color_transform:
            raise ValueError(f"{aim} and color_transform exclude each other")
        if aim and not method.meets_aims:
            article = "an" if aim == "rms_error" else "a"
            raise ValueError(
                f"method={self.method!r} cannot meet {article} {aim}: use method='auto'"
            )

    @property
    def lossy(self) -> bool:
        """Whether a bound or a budget lets values move."""
        return any(getattr(self, name) is not None for name in BOUNDS)

    @property
    def aim(self) -> str | None:
        """The setting, if any, for which each chunk searches for a bound of its own."""
        return "bits_per_value" if self.bits_per_value else "rms_error" if self.rms_error else None

    @property
    def names_a_color_transform(self) -> bool:
        return self.color_transform not in (None, "auto", "none")

    @property
    def needs_write_once(self) -> bool:
        """Whether the error may grow if part of a chunk is rewritten."""
        is_free = self.method == "auto" and self.write_once and not self.keep_order
        by_method = is_free or not method_named(self.method).survives_rewrites
        return bool(self.aim or (by_method and (self.abs_error or self.range_error)))

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> Self:
        """Return checked settings. The error for an unknown name lists the known ones."""
        known = cls.__dataclass_fields__
        for name in keywords:
            if name not in known:
                raise TypeError(f"unknown setting {name!r}; the settings are {', '.join(known)}")
        if cls is Settings and all(type(value) in _PLAIN for value in keywords.values()):
            return cast(Self, _remembered(**keywords))
        return cls(**keywords)

    def to_dict(self) -> dict[str, Any]:
        """Return the settings that differ from their defaults, in a form for strict JSON."""
        values = {field.name: (getattr(self, field.name), field.default) for field in fields(self)}
        return {
            name: _as_json(value) for name, (value, default) in values.items() if value != default
        }

    @staticmethod
    def listed_in(front_end: FrontEnd) -> FrontEnd:
        """Spell out `**settings: Unpack[...]` in a function's or class's signature and docstring.

        It returns the same object, so a call costs no more.
        """
        function: Any = vars(front_end).get("__init__", front_end)
        signature = inspect.signature(function)
        *own, rest = signature.parameters.values()
        (typed,) = get_args(rest.annotation)
        taken = [
            inspect.Parameter(field.name, inspect.Parameter.KEYWORD_ONLY, default=field.default)
            for field in fields(Settings)
            if field.name in typed.__optional_keys__
        ]
        function.__signature__ = signature.replace(parameters=[*own, *taken])
        _describe(front_end, [each.name for each in taken])
        return front_end


def _describe(front_end: Any, names: Iterable[str]) -> None:
    """Put the meanings of these settings before the example in a docstring."""
    text, heading, example = inspect.cleandoc(front_end.__doc__ or "").partition("Example:")
    if heading:  # `python -OO` leaves no docstring.
        entries = (f"{name}: {meanings().get(name, '')}" for name in names)
        section = "\n".join(["Settings:", *entries]).replace("\n", "\n    ")
        front_end.__doc__ = f"{text}{section}\n\n{heading}{example}"


_describe(Settings, (field.name for field in fields(Settings)))


@lru_cache(maxsize=64, typed=True)
def _remembered(**keywords: Any) -> Settings:
    """Return checked settings from a cache. Checking costs as much as coding a small chunk."""
    return Settings(**keywords)


def _as_json(value: Any) -> Any:
    if isinstance(value, NoiseModel):
        return asdict(value)
    return list(value) if isinstance(value, tuple) else value


def _parse_noise(value: Any) -> NoiseModel | None:
    """Return a noise model, also from the mapping that a store's metadata holds."""
    if isinstance(value, Mapping):
        with contextlib.suppress(TypeError):
            return NoiseModel(**value)
    if value is not None and not isinstance(value, NoiseModel):
        raise ValueError(f"noise must be a NoiseModel, not {value!r}")
    return value


def _parse_keep_bits(value: Any) -> int | None:
    """Return a count of bits, also from an array of one number, as xbitinfo gives it."""
    if value is None:
        return None
    number = np.asarray(value)
    if number.size != 1 or number.dtype.kind not in "iuf" or not 0 <= number.item() < math.inf:
        raise ValueError(f"keep_bits must be one whole number from 0 up, not {value!r}")
    if number.item() % 1:
        raise ValueError(f"keep_bits must be a whole number, not {value!r}")
    return int(number.item())


def _parse_axis(value: Any) -> int | None:
    if value is not None and (isinstance(value, bool) or not isinstance(value, Integral)):
        raise ValueError(f"channel_axis must be the number of an axis, not {value!r}")
    return None if value is None else int(value)


def _number(name: str, value: Any) -> int | float:
    if type(value) is float:
        return value
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if isinstance(value, bool | np.timedelta64) or not isinstance(value, Real):
        raise ValueError(f"{name} must be a number, not {value!r}")
    return int(value) if isinstance(value, Integral) else float(value)


def _parse_bound(name: str, value: Any) -> float | None:
    """Return a bound as a float that is no larger, or `None` for 0."""
    if value is None:
        return None
    number = _number(name, value)
    if not 0 <= number < math.inf:
        raise ValueError(f"{name} must be finite and not negative, not {value!r}")
    if name == "bits_per_value" and not number:
        raise ValueError("bits_per_value must be above 0; leave it out for lossless compression")
    if name in ("rel_error", "range_error") and number >= 1:
        raise ValueError(f"{name} is a share, so it must be below 1 (0.01 is 1%), not {value!r}")
    bound = float(number)
    return (math.nextafter(bound, 0) if bound > number else bound) or None


def _parse_fill_values(value: Any) -> tuple[int | float, ...] | None:
    """Return the distinct finite numbers among the fill values. The others are always kept."""
    if value is None:
        return None
    many = isinstance(value, Iterable) and not isinstance(value, str) and np.ndim(value) > 0  # type: ignore[arg-type]
    numbers: list[int | float] = []
    for item in value if many else [value]:
        if isinstance(item, np.datetime64 | np.timedelta64) and np.isnat(item):
            continue
        if isinstance(item, Complex) and not isinstance(item, Real):
            numbers += [float(item.real), float(item.imag) or float(item.real)]
        else:
            numbers.append(_number("fill_value", int(item) if isinstance(item, bool) else item))
    return tuple(dict.fromkeys(number for number in numbers if math.isfinite(number))) or None


def _parse_valid_range(value: Any) -> tuple[int | float | None, int | float | None] | None:
    if value is None:
        return None
    if isinstance(value, str) or not isinstance(value, Iterable) or len(ends := list(value)) != 2:
        raise ValueError(f"valid_range must be a (lowest, highest) pair, not {value!r}")
    low = -math.inf if ends[0] is None else _number("valid_range", ends[0])
    high = math.inf if ends[1] is None else _number("valid_range", ends[1])
    if not (low <= high and low < math.inf and high > -math.inf):
        raise ValueError(f"valid_range must run from low to high, not {value!r}")
    return (low if low > -math.inf else None, high if high < math.inf else None)


def _parse_choice(name: str, value: Any, choices: tuple[Any, ...]) -> Any:
    if value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return choices[choices.index(value)]
