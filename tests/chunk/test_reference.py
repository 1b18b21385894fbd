"""A decoder written from docs/format.md alone gives the same bits as ours."""

import functools

import pytest
import reference
from frozen import FOLDER
from reference_cases import CASES

import sciencecodec as sc

# Of the format's forms, the number in each part that the frozen chunks must reach.
FORMS = {"segment": 4, "mapping": 13, "keys": 4, "levels": 4, "patches": 3, "kelvin": 2}
FORMS |= {"labels": 8, "differences": 9, "marked": 7, "pins": 5}
FORMS |= {"wavelet": 2, "across": 3, "runs": 3, "corrections": 2}
FORMS |= {"quick rows": 10, "tuples": 12, "series": 6, "huffman": 3}
LATER_MAPPINGS = "product_grid", "labels", "differences", "marked", "floored"
PREDICTIVE = sorted(
    path.name
    for path in FOLDER.glob("chunks/*")
    if path.name.startswith(("branch", "predictive-fast", "predictive-default", "predictive-max"))
)


@functools.cache
def decoded(data):
    """The array, and the branches that led to it."""
    return reference.decode(data), frozenset(reference.taken)


def assert_agrees(data):
    theirs, ours = decoded(data)[0], sc.decompress(data)
    assert (theirs.dtype, theirs.shape) == (ours.dtype, ours.shape)
    assert theirs.tobytes() == ours.tobytes()


@pytest.mark.parametrize("name", PREDICTIVE)
def test_a_frozen_chunk_follows_the_page(name):
    assert_agrees((FOLDER / "chunks" / name).read_bytes())


@pytest.mark.parametrize("name", CASES)
def test_a_new_chunk_follows_the_page(name):
    array, settings = CASES[name]
    assert_agrees(sc.compress(array, **settings))


def test_the_frozen_chunks_of_format_1_keep_to_its_own_forms():
    chunks = ((FOLDER / "chunks" / name).read_bytes() for name in PREDICTIVE)
    taken = set().union(*(decoded(c)[1] for c in chunks if sc.inspect(c).version == 1))
    assert "mapping: lattice" in taken
    assert not taken & {f"mapping: {name}" for name in LATER_MAPPINGS}


def test_the_frozen_chunks_reach_every_form():
    chunks = ((FOLDER / "chunks" / name).read_bytes() for name in PREDICTIVE)
    parts = [branch.split(":")[0] for branch in set().union(*(decoded(c)[1] for c in chunks))]
    assert {part: parts.count(part) for part in FORMS} == FORMS
