"""Turn the keywords given for a whole dataset into each variable's settings.

A keyword is one value for all variables, or a mapping by variable name.
"""

import posixpath
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import h5py

from sciencecodec import Settings
from sciencecodec.interface import BOUNDS, FLOOR, choose_method, method_named

from ..datasets.chunking import Chunking, Sizes, check_sizes, plan_chunks
from ..datasets.conventions import fill_values, is_index, packing_of
from ..datasets.model import Group, Tree, Variable, lineage, variables_of
from ..datasets.refusals import hint
from ..datasets.roles import holds_reals, roles_of

EVERY_OTHER = "*"
_ABOUT_VALUES = (*BOUNDS, FLOOR, "fill_value", "valid_range")
_ERRORS = ("abs_error", "rel_error", "range_error", "rms_error", "keep_bits")


@dataclass(frozen=True)
class WriteOptions:
    """The options that decide a destination's content, besides its sources."""

    settings: dict[str, Any] | None  # `None` for a plain copy.
    portable: bool = False
    zarr_format: int | None = None
    chunks: Sizes | None = None
    shards: Sizes | None = None

    def __post_init__(self) -> None:
        # A job is known by the text of its options, in which xbitinfo's Dataset shows only some.
        if self.settings and isinstance(given := self.settings.get("keep_bits"), Mapping):
            bits = {name: Settings(keep_bits=each).keep_bits for name, each in given.items()}
            object.__setattr__(self, "settings", self.settings | {"keep_bits": bits})


@dataclass(frozen=True)
class Request:
    """What the options ask of each variable of a tree, checked. All is by path."""

    tree: Tree
    options: WriteOptions
    chunkings: dict[str, Chunking]
    settings: dict[str, Settings]  # In physical units, of the variables that the codec takes.
    spared: dict[str, str]  # Their role keeps the bound for all from them.
    named: set[str]  # They have some setting by name.
    named_bounds: set[str]  # They have a bound by name, or `None` in place of one.
    bounded: set[str]  # They have an error bound, even one of 0.


def make_request(tree: Tree, options: WriteOptions) -> Request:
    """Return what the options ask of a tree, or raise for any mistake. It reads no values."""
    check_sizes(tree, "chunks", options.chunks)
    check_sizes(tree, "shards", options.shards)
    variables = variables_of(tree)
    chunkings = {each.path: plan_chunks(each, options.chunks, options.shards) for each in variables}
    shared, named = _shared_and_named(variables, options.settings or {})
    _check_shared(shared, named)
    roles = roles_of(tree) if shared.keys() & set(_ABOUT_VALUES) else {}
    counted = {path for path, role in roles.items() if not role}
    measured = {each.path for each in variables if each.path in counted and holds_reals(each)}
    named_bounds = {path for path, own in named.items() if own.keys() & set(BOUNDS)}
    for_all = Settings(**{name: shared[name] for name in shared.keys() & set(BOUNDS)})
    settings, bounded, spared, groups = {}, set(), {}, {group.path: group for group in tree}
    for variable in variables if options.settings is not None else ():
        path, own = variable.path, named.get(variable.path, {})
        if not (own or (variable.is_numeric and variable.dims and not is_index(variable))):
            continue
        keywords = _inherited(shared, own, _unsuited(variable, shared, measured, counted)) | own
        try:
            settings[path] = _with_odim_fills(_checked_settings(variable, keywords), path, groups)
        except ValueError as error:
            raise ValueError(f"variable {path!r}: {error}") from None
        if any(keywords.get(name) is not None for name in _ERRORS):
            bounded.add(path)
        is_obvious = path in named_bounds or is_index(variable)
        if for_all.lossy and holds_reals(variable) and not is_obvious:
            if role := roles[path]:
                spared[path] = role
            elif for_all.keep_bits is not None and not _has_mantissa(variable):
                spared[path] = "packed" if packing_of(variable) else "complex"
    if options.portable and (aim := next(filter(None, (s.aim for s in settings.values())), None)):
        article = "an" if aim == "rms_error" else "a"
        raise ValueError(f"portable files cannot meet {article} {aim}: give an error bound")
    if "method" in shared and settings and all(each.method == "auto" for each in settings.values()):
        first = next(each for each in variables if each.path in settings)
        choose_method(Settings(method=shared["method"]), first.dtype)
    return Request(tree, options, chunkings, settings, spared, set(named), named_bounds, bounded)


def check_names(tree: Tree, keywords: dict[str, Any]) -> None:
    """Raise if a setting is invalid, or does not suit the variable that it names."""
    variables = {each.path: each for each in variables_of(tree)}
    shared, named = _shared_and_named(list(variables.values()), keywords)
    _check_shared(shared, named)
    for path, own in named.items():
        _checked_settings(variables[path], {key: own[key] for key in own.keys() & set(BOUNDS)})


def _with_odim_fills(settings: Settings, path: str, groups: dict[str, Group]) -> Settings:
    """Add the `nodata` and `undetect` that ODIM's radar files declare beside the data, or above."""
    about = (groups.get(posixpath.join(at, "what")) for at in lineage(path))
    fills = [fill for group in about if group and settings.lossy for fill in fill_values(group)]
    return replace(settings, fill_value=[*fills, *(settings.fill_value or ())])


def _by_name(given: Any) -> Mapping[Any, Any]:
    """Return a setting as a mapping by variable name, also if it is one value for all."""
    return given if isinstance(given, Mapping) else {EVERY_OTHER: given}


def _shared_and_named(
    variables: list[Variable], keywords: dict[str, Any]
) -> tuple[dict[str, Any], dict[str, dict[str, Any]]]:
    """Split the keywords into those for all variables, and by path those given by name."""
    shared: dict[str, Any] = {}
    named: dict[str, dict[str, Any]] = {}
    Settings.from_keywords({setting: _default(setting) for setting in keywords})
    for setting, given in keywords.items():
        by_name = _by_name(given)
        # A path is more exact than a bare name, so it comes last and wins.
        for name in sorted(by_name, key=lambda name: "/" in str(name)):
            if name == EVERY_OTHER:
                shared[setting] = by_name[name]
            else:
                for variable in _find(variables, str(name), setting):
                    named.setdefault(variable.path, {})[setting] = by_name[name]
    return shared, named


def _check_shared(shared: dict[str, Any], named: dict[str, dict[str, Any]]) -> None:
    """Raise if the settings for all variables are invalid, even if no variable takes them."""
    # A transform that is given for all may find its axis by name.
    has_axis = any("channel_axis" in own for own in named.values())
    unfloored = {name: value for name, value in shared.items() if name != FLOOR}
    Settings(**{"channel_axis": 0} | unfloored if has_axis else unfloored)
    Settings(rel_error=0.5, abs_floor=shared.get(FLOOR))  # Its `rel_error` may be given by name.
    if shared.get(FLOOR) and all(
        each.get("rel_error") is None for each in (shared, *named.values())
    ):
        Settings(abs_floor=shared[FLOOR])  # It says why not.


def _inherited(
    shared: dict[str, Any], own: dict[str, Any], skipped: tuple[str, ...]
) -> dict[str, Any]:
    """Return the shared settings that a variable takes. Its own bound replaces any shared one."""
    skipped += BOUNDS if any(bound in own for bound in BOUNDS) else ()
    is_relative = own.get("rel_error") or ("rel_error" not in skipped and shared.get("rel_error"))
    skipped += () if is_relative else (FLOOR,)
    return {key: value for key, value in shared.items() if key not in skipped}


def _checked_settings(variable: Variable, keywords: dict[str, Any]) -> Settings:
    """Return a variable's settings, or raise if they cannot apply to its type or packing."""
    settings = Settings(**keywords)
    if settings.keep_bits is not None and packing_of(variable):
        raise ValueError(
            "keep_bits cannot apply to packed values: give an error bound, or in "
            "xarray unpack them with drop_encoding()"
        )
    choose_method(settings, variable.dtype)
    kind = variable.stored_type
    if settings.lossy and kind and h5py.check_enum_dtype(kind.dtype):
        raise ValueError("an error bound cannot apply to an enumeration")
    return settings


def sparing(keywords: dict[str, Any], names: set[str]) -> dict[str, Any]:
    """Return keywords whose bound for all spares these variables, as it does plain integers."""
    bounds = {name: _by_name(keywords[name]) for name in BOUNDS if name in keywords}
    named = {str(name).strip("/") for by_name in bounds.values() for name in by_name}
    exceptions = dict.fromkeys(sorted(names - named))
    for name, by_name in bounds.items():
        if exceptions and name != "noise" and by_name.get(EVERY_OTHER) is not None:
            return keywords | {name: {**by_name, **exceptions}}
    return keywords


def _unsuited(
    variable: Variable, shared: dict[str, Any], measured: set[str], counted: set[str]
) -> tuple[str, ...]:
    """Return the names of the shared settings that do not apply to this variable."""
    skipped: tuple[str, ...] = ()
    if variable.path not in measured:
        skipped += tuple(name for name in _ABOUT_VALUES if name != "noise")
    if not _has_mantissa(variable):
        skipped += ("keep_bits",)
    if variable.path not in counted or variable.dtype.kind == "c":
        skipped += ("noise",)
    if not method_named(shared.get("method", "auto")).takes(variable.dtype):
        skipped += ("method",)
    if len(variable.dims) < 3:
        skipped += ("channel_axis", "color_transform")
    if not method_named("sfalic").takes(variable.dtype):
        skipped += ("color_transform", "rdls")
    return skipped


def _has_mantissa(variable: Variable) -> bool:
    return variable.dtype.kind == "f" and not packing_of(variable)


def _default(setting: str) -> Any:
    return getattr(Settings, setting, None)


def _find(variables: list[Variable], name: str, setting: str) -> list[Variable]:
    found = [each for each in variables if name in (each.name, each.path, f"/{each.path}")]
    # The command line strips the spaces around a name.
    found = found or [each for each in variables if name == f"/{each.path}".strip()]
    if not found:
        paths = [variable.path for variable in variables]
        raise ValueError(
            f"{setting} names {name!r}, which is not a variable{hint(name, paths)}; "
            f"the variables are {', '.join(paths)}"
        )
    for variable in found:
        if not variable.is_numeric:
            raise ValueError(f"{setting} names {name!r}, which holds {variable.dtype}, not numbers")
    return found
