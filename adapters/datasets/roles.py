"""Tell measurements from the variables that locate, weigh or label them.

Only metadata decides. The markings of CF, UGRID, NeXus and CGNS come first, then the units, and at
last the names that `role_names` lists. A doubt goes to lossless: a measurement that is spared costs
bytes and shows in the report, but a position that is rounded is lost.
"""

import posixpath
import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import takewhile
from typing import Any, NamedTuple

import h5py
import numpy as np

from . import role_names as known
from .conventions import packing_of
from .forms import readable
from .model import Group, Tree, Variable, lineage, variables_of
from .role_names import Sign

_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+")
_ASIDE = re.compile(r"\([^()]*\)|\[[^\[\]]*\]|^[Aa]rray of ")
_CLAUSE_END = re.compile(r"[,;:]|\.\s|\s-\s")
_LONGEST_TEXT = 200  # Characters. A description has named its subject by then.
_MAX_LINKS_IN_PATH = 16  # As in HDF5. Links may form a loop.


def measurements(tree: Tree, with_counts: bool = False) -> set[str]:
    """Return the paths of the floats and packed integers that a bound for all applies to.

    `with_counts` adds the images of plain integers, such as a detector gives.
    """
    wanted = {each.path for each in variables_of(tree) if with_counts or holds_reals(each)}
    return {path for path, role in roles_of(tree).items() if path in wanted and not role}


class _Phrase(NamedTuple):
    """A name or a long name, as lower-case words joined by `_`."""

    text: str
    head: str  # Up to the first preposition or comma.
    subject: str  # The head without qualifiers: "area" for "grid cell area at T points".
    whole: str  # All the words that are not qualifiers, prepositions or datums.


class _Clues(NamedTuple):
    """A variable's names, units and dimensions, in one spelling for the patterns to match."""

    name: _Phrase
    spellings: tuple[str, str]  # Of the name's letters and digits: with its last qualifiers or not.
    long_names: tuple[_Phrase, ...]
    attrs: dict[str, Any]
    units: str
    kind_of_units: str | None
    dims: tuple[str, ...]  # Other than time, so that one step has the same role as a series.

    def has_units(self, kinds: tuple[str, ...]) -> bool:
        """Return whether the units are of one of these kinds, or say nothing."""
        return self.kind_of_units is None or self.kind_of_units in kinds

    @property
    def is_called_measured(self) -> bool:
        return any(known.MEASURED.fullmatch(each.text) for each in (self.name, *self.long_names))


def roles_of(tree: Tree) -> dict[str, str | None]:
    """Return the role of each variable that a bound might apply to, or `None` for a measurement."""
    named, placed, roles = _named_by_others(tree), _roles_by_structure(tree), {}
    for group in tree:
        by_group, company = _role_of_group(group), _company_in(group)
        for variable in group.variables:
            if holds_reals(variable) or _holds_counts(variable):
                clues = _clues_of(variable)
                roles[variable.path] = (
                    named.get(variable.name)
                    or placed.get(variable.path)
                    or _role_by_marking(variable, clues)
                    or _role_by_words(clues)
                    or _role_in_company(clues, company)
                    or by_group
                )
    return roles


def holds_reals(variable: Variable) -> bool:
    """Whether it is an array of floats, or of integers that are packed."""
    kind = variable.dtype.kind
    return bool(variable.dims) and (kind in "fc" or (kind in "iu" and bool(packing_of(variable))))


def _holds_counts(variable: Variable) -> bool:
    return variable.dtype.kind in "iu" and len(variable.dims) > 1


def _named_by_others(tree: Tree) -> dict[str, str]:
    """Return the roles that attributes such as `bounds` give, by name and for every group."""
    nodes: list[Group | Variable] = [*tree, *variables_of(tree)]
    everywhere = [item for node in nodes for item in _by_plain_key(node.attrs).items()]
    roles: dict[str, str] = {}
    for role, keys in known.NAMING.items():
        for text in {_text_of(value) for key, value in everywhere if keys.fullmatch(key)}:
            for term, name in _terms_in(text):
                is_volume = role == "cell area" and term == "volume"
                roles.setdefault(posixpath.basename(name), "cell size" if is_volume else role)
    return roles


def _terms_in(text: str) -> Iterator[tuple[str, str]]:
    """Yield each name in a list such as "a: hyam b: hybm", after the term that it stands for."""
    term = ""
    for word, colon in re.findall(r"([^\s,:]+)(\s*:)?", text):
        if colon:
            term = word
        else:
            yield term, word


def _roles_by_structure(tree: Tree) -> dict[str, str | None]:
    """Return the roles that NeXus and CGNS groups give, under every path that a dataset has."""
    targets, marked = {}, {}
    by_class: dict[str, str | None] = {}
    for group in tree:
        for name, link in (group.links | group.followed).items():
            if link.kind != "external":
                targets[posixpath.join(group.path, name)] = link.target_from(group.path)
        label = group.attrs.get("label") if "type" in group.attrs else None  # CGNS writes both.
        kind = _text_of(group.attrs.get("NX_class", label))
        found = (role for role, kinds in known.GROUP_CLASSES.items() if kinds.fullmatch(kind))
        by_class[group.path] = next(found, by_class.get(posixpath.dirname(group.path)))
        for name, role in _marked_in(group, by_class[group.path]):
            marked[posixpath.normpath(posixpath.join(group.path, name)).lstrip("/")] = role
    roles = {_resolved(path, targets): role for path, role in marked.items()}
    return {each.path: roles.get(_resolved(each.path, targets)) for each in variables_of(tree)}


def _marked_in(group: Group, by_class: str | None) -> Iterator[tuple[str, str]]:
    """Yield each name or path to which a group's class or NeXus attributes give a role."""
    if by_class or "transformation_type" in group.attrs:
        for name in (*group.links, *(each.name for each in group.variables)):
            yield name, by_class or "position"
    elif "NX_class" in group.attrs or "signal" in group.attrs:
        axes = [key.removesuffix("_indices") for key in map(str, group.attrs) if "_indices" in key]
        for each in group.variables:
            if each.attrs.keys() & {"axis", "primary"} and "signal" not in each.attrs:
                axes.append(each.name)
        for attrs in (group.attrs, *(each.attrs for each in group.variables)):
            for text in map(_text_of, np.array(attrs.get("axes"), object).flat):
                axes += [text, *re.split("[,:]", text)]
            yield _text_of(attrs.get("depends_on")), "position"
        yield from ((name.strip("[] '\""), "coordinate") for name in axes)


def _resolved(path: str, targets: Mapping[str, str]) -> str:
    """Return a path with each link along it replaced by its target."""
    for _ in range(_MAX_LINKS_IN_PATH):
        link = next((each for each in (path, *lineage(path)) if each in targets), None)
        if link is None:
            break
        path = (targets[link] + path.removeprefix(link)).lstrip("/")
    return path


def _role_of_group(group: Group) -> str | None:
    names = [_plain(name) for name in group.path.split("/")]
    if any(map(known.TIME_GROUPS.fullmatch, names)):
        return "time"
    if any(map(known.GEOLOCATION_GROUPS.fullmatch, names)):
        return "geolocation"
    return "position" if known.POSITION_GROUPS.fullmatch(names[-1]) else None


def _role_by_marking(variable: Variable, clues: _Clues) -> str | None:
    """Return the role that the type, the units or an attribute made for it declares."""
    attrs, stored = clues.attrs, variable.stored_type
    if (
        any(key in attrs for key in known.MARKING_FLAGS)
        or known.CODE_UNITS.fullmatch(clues.units)
        or (stored and h5py.check_enum_dtype(stored.dtype))
    ):
        return "flags"
    if (
        "calendar" in attrs
        or known.TIME_UNITS.fullmatch(clues.units)
        or _text_of(attrs.get("dtype")).startswith("timedelta")
    ):
        return "time"
    if known.POSITION_UNITS.fullmatch(clues.units) or "transformationtype" in attrs:
        return "position"
    if known.OASIS_GRID.fullmatch(variable.name) and clues.has_units(("angle", "area")):
        return "coupler grid"
    if (
        variable.name in variable.dims
        or any(key in attrs for key in known.MARKING_COORDINATES)
        # Some writers list all of a measurement's axes here, as "TZYX".
        or len(_text_of(attrs.get("axis")).strip()) == 1
    ):
        return "coordinate"
    # Fluxes and stresses have a positive direction too.
    is_directed = _text_of(attrs.get("positive")).strip().lower() in ("up", "down")
    if is_directed and clues.has_units(("length", "pressure")) and not clues.is_called_measured:
        return "vertical position"
    return None


def _role_by_words(clues: _Clues) -> str | None:
    """Return the role that the name or a long name tells, if the units allow it."""
    phrases = (clues.name, *clues.long_names)
    if known.BOUNDS.fullmatch(clues.name.text):
        return "cell bounds"
    if known.FLAGS.fullmatch(clues.name.subject):
        return "flags"
    for sign in known.SIGNS:
        if _shows(sign, clues):
            return sign.reason
    if known.CATEGORY_UNITS.fullmatch(clues.units) or (
        any(known.CATEGORIES.fullmatch(each.subject) for each in phrases)
        and clues.has_units(())
        and not any(map(known.SHARES.fullmatch, (clues.units, *(each.head for each in phrases))))
    ):
        return "categories"
    if clues.is_called_measured:
        return None
    if clues.has_units(("length", "volume", "pressure")):
        if any(known.CELL_SIZES.fullmatch(each.text) for each in phrases):
            return "cell size"
        is_column = len(clues.dims) == 1 and known.VERTICAL_DIMENSIONS.fullmatch(clues.dims[0])
        if is_column and any(known.LEVELS.fullmatch(each.whole) for each in phrases):
            return "vertical position"
    return None


def _shows(sign: Sign, clues: _Clues) -> bool:
    """Whether a variable matches a sign."""
    if not clues.has_units(sign.units) or len(clues.dims) not in sign.ranks:
        return False
    is_shown = any(map(sign.names.fullmatch, clues.spellings)) or any(
        (sign.subjects.fullmatch(each.subject) or sign.wholes.fullmatch(each.whole))
        and not known.MEASURED.fullmatch(each.head)
        and not known.STATISTICS.fullmatch(each.head)
        for each in (clues.name, *clues.long_names)
    )
    return is_shown and not (sign.is_ambiguous and _is_overruled(clues))


def _is_overruled(clues: _Clues) -> bool:
    """Return whether it is called a measurement, and not a property of the grid that holds one."""
    return clues.is_called_measured and not any(
        known.OF_THE_GRID.fullmatch(each.text) for each in clues.long_names
    )


def _company_in(group: Group) -> dict[str, tuple[str, ...]]:
    """Return the dimensions, other than time, of the group's variables by their plain names."""
    return {_plain(each.name): _without_time(each.dims) for each in group.variables}


def _role_in_company(clues: _Clues, company: Mapping[str, tuple[str, ...]]) -> str | None:
    """Return the role of a name, such as "S" or "x", that only its neighbours can explain."""
    name = clues.spellings[0]
    if name in known.IN_COMPANY and not clues.is_called_measured:
        reason, units, companions = known.IN_COMPANY[name]
        if clues.has_units(units) and any(c in company or c in clues.dims for c in companions):
            return reason
    if name in ("x", "y", "z") and clues.has_units(("length",)) and not clues.is_called_measured:
        are_points = all(company.get(axis) == clues.dims for axis in "xyz")
        if clues.kind_of_units == "length" and (are_points or name != "z"):
            return "position"
        if are_points and len(clues.dims) == 1:
            return "position"
    return None


def _clues_of(variable: Variable) -> _Clues:
    attrs = _by_plain_key(variable.inherited | variable.attrs)
    texts = (_text_of(attrs.get(key))[:_LONGEST_TEXT] for key in known.DESCRIBING)
    given = next(filter(None, (_text_of(attrs.get(key)) for key in known.GIVING_UNITS)), "")
    given = given[:_LONGEST_TEXT].partition(", ")[0]
    units = "_".join(re.sub(r"[\^*(){}\[\]]", "", given.lower()).split())
    kinds = (kind for kind, pattern in known.KINDS_OF_UNITS.items() if pattern.fullmatch(units))
    stem = _words_in(variable.name)
    while len(stem) > 1 and known.QUALIFIERS.fullmatch(stem[-1]):
        stem.pop()
    return _Clues(
        _phrase_of(variable.name),
        (_plain(variable.name), "".join(stem)),
        tuple(_phrase_of(text) for text in texts if text),
        attrs,
        units,
        next(kinds, None),
        _without_time(variable.dims),
    )


def _phrase_of(text: str) -> _Phrase:
    text = _ASIDE.sub(" ", text)
    words = _words_in(text)
    clause = _words_in(_CLAUSE_END.split(text, maxsplit=1)[0])
    head = list(takewhile(lambda word: not known.PREPOSITIONS.fullmatch(word), clause))
    subject = _without(head, known.QUALIFIERS)
    rest = _without(words[len(head) :], known.QUALIFIERS, known.PREPOSITIONS, known.DATUMS)
    return _Phrase(*("_".join(each) for each in (words, head, subject, subject + rest)))


def _without(words: Iterable[str], *patterns: re.Pattern[str]) -> list[str]:
    return [word for word in words if not any(each.fullmatch(word) for each in patterns)]


def _without_time(dims: Iterable[str]) -> tuple[str, ...]:
    return tuple(_without(map(_plain, dims), known.TIME_DIMENSIONS))


def _words_in(text: str) -> list[str]:
    """Split a name into words at case, digits and punctuation.

    "scLat2D" gives "sc", "lat", "2" and "d".
    """
    return [word.lower() for word in _WORD.findall(text)]


def _plain(name: Any) -> str:
    """Return a name's letters and digits, in lower case."""
    return re.sub(r"[\W_]", "", _text_of(name).lower())


def _by_plain_key(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """Return the attributes by their plain names. Those that then share one are listed together."""
    plain: dict[str, Any] = {}
    for name, value in attrs.items():
        key = _plain(name)
        plain[key] = f"{_text_of(plain[key])}, {_text_of(value)}" if key in plain else value
    return plain


def _text_of(value: Any) -> str:
    """Return the text in an attribute of any type, which is "" for numbers."""
    if isinstance(value, str):
        return value
    if isinstance(value, bytes):
        return readable(value)
    if isinstance(value, np.ndarray) and value.dtype.kind in "SUOT":
        value = value.ravel().tolist()
    if isinstance(value, list | tuple | set | frozenset):
        return " ".join(_text_of(each) for each in value if isinstance(each, str | bytes))
    return ""
