"""Rewrites add no error, whichever methods take turns. `EXAMPLES=20000` makes a long run."""

import os
from collections import Counter
from contextlib import contextmanager
from dataclasses import dataclass

import h5py
import numpy as np
import pytest
import xarray as xr
import zarr
from support import assert_same_bits, assert_within, content, field, land

import sciencecodec as sc
from sciencecodec.adapters import NumcodecsCodec, StepWriter, ZarrCodec, filter_options, to_zarr
from sciencecodec.interface import EFFORTS, compress_with
from sciencecodec.transforms import pins
from sciencecodec.transforms.marks import marks_for

EXAMPLES = int(os.environ.get("EXAMPLES", "300"))
SHAPES = [(64, 80), (97, 131), (5, 40, 50), (3, 4, 33, 47), (2, 2, 3, 24, 35)]
TIED_BOUNDS = [0.5, 1.0, 50.0, 2.0**-7]  # Half a step of their lattices is the whole bound.
GRIDS = ["none", "whole", "binary", "offset binary", "decimal"]
FORMS = ["smooth", "smooth", "smooth", "noisy", "peaks", "dry"]
REGIONS = ["box", "stride", "cell", "all but a few", "all but one", "half at random"]
FEW_CELLS = [0.001, 0.01, 0.04]


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def on_grid(values, grid, bound):
    """Round to a grid that is a few times finer than the bound, or to whole numbers."""
    binary = 2.0 ** np.floor(np.log2(bound / 4))
    if grid == "decimal":
        return values.round(-int(np.floor(np.log10(bound / 2))))
    if grid == "offset binary":
        return (np.rint(values / binary) + 0.3125) * binary
    step = {"none": 0, "whole": 1, "binary": binary}[grid]
    return np.rint(values / step) * step if step else values


@dataclass
class Case:
    """A kind of array, drawn from a seed, and the writes that it undergoes."""

    rng: np.random.Generator
    shape: tuple
    dtype: np.dtype
    mean: float
    amplitude: float
    settings: dict

    @classmethod
    def draw(cls, seed):
        rng = np.random.default_rng(seed)
        dtype = np.dtype(pick(rng, ["f4", "f8"]))
        bound = pick(rng, TIED_BOUNDS) if rng.integers(2) else 10 ** rng.uniform(-4, 2)
        amplitude = bound * pick(rng, [3, 20, 100, 1000])
        limit = marks_for(bound, dtype.itemsize).limit
        means = [0, amplitude / 2, 3 * amplitude, limit / 9, limit - amplitude, limit, 3 * limit]
        mean = pick(rng, means + means[:3]) * pick(rng, [1, 1, -1])
        settings = {"abs_error": bound}
        if not rng.integers(3):
            settings["fill_value"] = float(dtype.type(pick(rng, [1e20, -999, round(mean) + 1])))
        if not rng.integers(3):
            ends = mean + amplitude * np.array([-0.4, 0.4])
            ends = on_grid(ends, pick(rng, ["none", "binary", "decimal"]), 8 * bound)
            settings["valid_range"] = tuple(ends.astype(dtype).tolist())
        return cls(rng, pick(rng, SHAPES), dtype, mean, amplitude, settings)

    def values(self, grids=GRIDS):
        rng, bound, form = self.rng, self.settings["abs_error"], pick(self.rng, FORMS)
        noise = bound * {"noisy": 3, "peaks": 0.2}.get(form, 0.01)
        waves = field(self.shape, "f8", 0, self.amplitude, 0, rng.integers(1 << 30))
        if form == "peaks":
            waves = np.maximum(waves - np.quantile(waves, 0.9), 0) + bound * rng.uniform(-2, 2)
        values = self.mean + waves + rng.normal(0, noise, self.shape)
        if form == "dry":
            values[waves < np.quantile(waves, 0.3)] = pick(rng, [0, self.mean])
        values = on_grid(values, pick(rng, grids), bound).astype(self.dtype)
        if "valid_range" in self.settings and rng.integers(2):
            values = values.clip(*self.settings["valid_range"])
        if not rng.integers(3):
            values[land(self.shape)] = self.settings.get("fill_value", np.nan)
        if not rng.integers(4):
            values[rng.random(self.shape) < 0.002] = pick(rng, [0, np.inf, 1e30, -self.mean])
        return values

    def region(self):
        """An index of the cells to write: slices, or a mask."""
        rng, kind = self.rng, pick(self.rng, REGIONS)
        if kind == "box":
            ends = (np.sort(rng.choice(size + 1, 2, replace=False)) for size in self.shape)
            return tuple(slice(*each.tolist()) for each in ends)
        if kind == "stride":
            return tuple(
                slice(int(rng.integers(2)), None, pick(rng, [1, 2, 3])) for _ in self.shape
            )
        if kind in ("cell", "all but one"):
            mask = np.zeros(self.shape, bool)
            mask.flat[rng.integers(mask.size)] = True
            return mask if kind == "cell" else ~mask
        return rng.random(self.shape) > (0.5 if kind == "half at random" else pick(rng, FEW_CELLS))

    def how(self):
        methods = ["auto", "auto", "wavelet", "wavelet", "predictive"]
        return {"method": pick(self.rng, methods), "effort": pick(self.rng, EFFORTS)}


def coded(values, **settings):
    """Return the decoded values, and the method that was used."""
    data = sc.compress(values, **settings)
    return sc.decompress(data), sc.inspect(data).method


def rewrite(case, original, held, grids=GRIDS):
    """Check a few writes over the `held` values. Returns the methods that they used."""
    methods = []
    for _ in range(4):
        region, new = case.region(), case.values(grids)
        original[region] = held[region] = new[region]
        held, method = coded(held, **case.settings, **case.how())
        assert_within(held, original, **case.settings)
        methods.append(method)
    return methods


@contextmanager
def named(seed):
    try:
        yield
    except Exception as error:
        error.add_note(f"The case has the seed {seed}")
        raise


def test_every_cell_stays_within_the_bound_of_its_original():
    methods = Counter()
    for seed in range(EXAMPLES):
        with named(seed):
            original = (case := Case.draw(seed)).values()
            held, _ = coded(original, **case.settings, **case.how())
            assert_within(held, original, **case.settings)
            methods.update(rewrite(case, original, held))
    assert min(methods["wavelet"], methods["predictive"]) > EXAMPLES / 5


@pytest.mark.parametrize("method", ["wavelet", "predictive"])
def test_it_is_the_pins_that_keep_old_cells(monkeypatch, method):
    original, old = field(seed=1), np.random.default_rng(0).random((6, 40, 50)) < 0.02
    held, first_method = coded(original, abs_error=0.3, method="wavelet")
    mixed = np.where(old, held, field(seed=2))
    result, second_method = coded(mixed, abs_error=0.3, method=method)
    assert (first_method, second_method) == ("wavelet", method)
    assert_same_bits(result[old], held[old])
    monkeypatch.setattr("sciencecodec.arrays.encoder.find_library", lambda: None)
    monkeypatch.setattr(pins, "find_pins", lambda *_: np.empty(0, np.int64))
    assert abs(coded(mixed, abs_error=0.3, method=method)[0] - original)[old].max() > 0.3


def test_decoded_values_decode_to_themselves():
    """Only a value that stayed exact may yet move, as a plateau that was taken for a fill does."""
    changed = 0
    for seed in range(EXAMPLES):
        with named(seed):
            case = Case.draw(seed)
            case.settings.pop("valid_range", None)
            values, how = case.values(), case.how()
            held, _ = coded(values, **case.settings, **how)
            again, _ = coded(held, **case.settings, **how)
            assert_same_bits(again[held != values], held[held != values])
            changed += again.tobytes() != held.tobytes()
    assert changed <= EXAMPLES / 250


def test_a_flat_background_takes_a_centred_lattice_and_keeps_it():
    values = np.random.default_rng(0).uniform(10.3, 10.7, (100, 100)).astype("f4")
    values[40:44] = field((4, 100), mean=40)
    data = sc.compress(values, abs_error=0.5)
    assert sc.inspect(data).method == "predictive"
    assert len(data) < len(compress_with(values, sc.Settings(abs_error=0.5), bare=True)) / 2
    held = sc.decompress(data)
    held[::2] = values[::2] = field((50, 100), mean=0)
    assert_within(coded(held, abs_error=0.5)[0], values, 0.5)


# Values that format 1 decoded


def as_format_1(values, bound):
    return sc.decompress(compress_with(values, sc.Settings(abs_error=bound), bare=True))


def among(new, share, bound, **how):
    """Return some cells that format 1 decoded, before and after `new` is written around them."""
    held = as_format_1(field(new.shape, new.dtype, seed=1), bound)
    old = np.random.default_rng(0).random(new.shape) < share
    return held[old], coded(np.where(old, held, new), abs_error=bound, **how)[0][old]


each_method = pytest.mark.parametrize("method", ["auto", "wavelet", "predictive"])
each_share = pytest.mark.parametrize("share", [0.0005, 0.01, 0.04, 0.2, 0.6, 0.99])
each_dtype = pytest.mark.parametrize("dtype", ["f4", "f8"])


@each_dtype
@each_share
@each_method
@pytest.mark.parametrize("bound", [0.05, 0.5])
@pytest.mark.parametrize("first_method", [None, "wavelet", "predictive"])
def test_format_1_survives_among_originals_and_marks(dtype, share, method, bound, first_method):
    new = field(dtype=dtype, seed=2)
    new = coded(new, abs_error=bound, method=first_method)[0] if first_method else new
    assert_same_bits(*among(new, share, bound, method=method))


@each_dtype
@each_share
@each_method
@pytest.mark.parametrize(("step", "offset"), [(1 / 16, 0.3701), (1, 0.3701), (0.01, 0.0037)])
def test_format_1_survives_on_a_grid_that_avoids_its_lattice(dtype, share, method, step, offset):
    new = np.rint(field(dtype="f8", seed=2) / step) * step + offset
    assert_same_bits(*among(new.astype(dtype), share, 0.25, method=method))


@each_method
@pytest.mark.parametrize("share", [0.02, 0.2, 0.6])
@pytest.mark.parametrize("decimals", [0, 1, 2])
def test_format_1_survives_on_a_grid_that_seldom_meets_its_lattice(method, share, decimals):
    assert_same_bits(*among(field(seed=2).round(decimals), share, 0.37, method=method))


@each_method
@pytest.mark.parametrize("first_method", [None, "auto"])
def test_a_plateau_of_format_1_keeps_its_point(method, first_method):
    new = np.random.default_rng(0).uniform(10.2, 10.5, (100, 100))
    values = coded(new, abs_error=0.37, method=first_method)[0] if first_method else new
    values[:10] = as_format_1(9.95 + new[:10] / 1e3, 0.37)
    assert abs(coded(values, abs_error=0.37, method=method)[0] - values)[:10].max() < 1e-14


# Containers

CONTAINERS = ["zarr2", "zarr3", "shards", "hdf5"]


@contextmanager
def container(kind, shape, dtype, chunks, **settings):
    """Yield an empty array, and a function that returns its stored chunks, or their shards."""
    if kind == "hdf5":
        with h5py.File("a.h5", "w", rdcc_nbytes=0) as file:
            options = filter_options(**settings) | {"chunks": chunks}
            array = file.create_dataset("T", shape, dtype, maxshape=[None] * len(shape), **options)
            yield array, lambda: stored_in(array.id)
        return
    options = {"serializer": ZarrCodec(**settings), "compressors": None}
    if kind == "zarr2":
        options = {"zarr_format": 2, "compressors": NumcodecsCodec(**settings)}
    elif kind == "shards":
        options["shards"] = (2 * chunks[0], *chunks[1:])
    store = {}
    array = zarr.create_array(store, shape=shape, dtype=dtype, chunks=chunks, **options)
    yield array, lambda: chunks_among(each.to_bytes() for each in store.values())


def stored_in(dataset):
    places = map(dataset.get_chunk_info, range(dataset.get_num_chunks()))
    return [dataset.read_direct_chunk(each.chunk_offset)[1] for each in places]


def chunks_among(objects):
    return [data for data in objects if data.startswith(b"\x93SC")]


@pytest.mark.parametrize("kind", CONTAINERS)
def test_rewrites_through_a_container(kind):
    methods = Counter()
    for seed in range(max(EXAMPLES // 10, 30)):
        case = Case.draw(seed)
        original, chunks = case.values(), (-(-case.shape[0] // 2), *case.shape[1:])
        opened = container(kind, case.shape, case.dtype, chunks, **case.settings, **case.how())
        with named(seed), opened as (array, stored):
            array[...] = original
            methods.update(sc.inspect(each).method for each in stored())
            for _ in range(3):
                region, new = case.region(), case.values()
                array[region] = original[region] = new[region]
                assert_within(array[...], original, **case.settings)
    assert min(methods["wavelet"], methods["predictive"]) > 3


# Sizes

SLOWLY_GROWN = 1.15  # The size after appends, over that of format 1's rounding.


def smooth(shape=(16, 48, 64), **options):
    return field(shape, **{"noise": 0.002} | options)


def append_steps(writer, values, axis, **settings):
    """Return the bytes of the chunks, after writing one step at a time along `axis`."""
    dims = ("t", "y", "x")
    steps = [values.take([step], axis) for step in range(values.shape[axis])]
    path, chunks = "a.zarr", dict(zip(dims, values.shape, strict=True))
    if writer in CONTAINERS:
        with container(writer, steps[0].shape, values.dtype, values.shape, **settings) as opened:
            array, stored = opened
            for place, step in enumerate(steps):
                array.resize(tuple(np.where(np.arange(3) == axis, place + 1, step.shape).tolist()))
                array[(slice(None),) * axis + (slice(place, place + 1),)] = step
            assert_within(array[...], values, settings["abs_error"])
            return sum(map(len, stored()))
    for place, step in enumerate(xr.Dataset({"T": (dims, each)}) for each in steps):
        if not place:
            to_zarr(step, path, chunks=chunks, **settings)
        elif writer == "xarray":
            step.to_zarr(path, append_dim=dims[axis])
        elif writer == "to_zarr":
            to_zarr(step, path, append_dim=dims[axis])
        else:
            with StepWriter(path, dim=dims[axis], mode="a") as stepper:
                stepper.append(step)
    assert zarr.open_array(path, path="T").chunks == values.shape
    assert_within(xr.load_dataset(path)["T"], values, settings["abs_error"])
    return sum(map(len, chunks_among(content(path).values())))


def growth(writer, values, axis, bound):
    """Bare points depend on no earlier write, so one write gives their size after appends too."""
    old = compress_with(values, sc.Settings(abs_error=bound), bare=True)
    return append_steps(writer, values, axis, abs_error=bound) / len(old)


@pytest.mark.parametrize(
    ("writer", "axis"),
    [
        *((writer, axis) for writer in ("zarr2", "zarr3", "hdf5") for axis in range(3)),
        *(("shards", 0), ("xarray", 0), ("xarray", 1), ("to_zarr", 0), ("steps", 0)),
    ],
)
def test_appending_costs_little_more_than_in_format_1(writer, axis):
    values = smooth((12, 36, 40), amplitude=10)
    assert coded(values, abs_error=0.05)[1] == "wavelet"
    assert growth(writer, values, axis, 0.05) < SLOWLY_GROWN


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("bound", [0.05, 0.5, 1, 50])
def test_appending_values_on_a_grid(grid, bound):
    values = on_grid(smooth((40, 32, 36), dtype="f8", mean=60, amplitude=20) * bound, grid, bound)
    assert growth("hdf5", values.astype("f4"), 0, bound) < SLOWLY_GROWN


def test_appending_after_steps_that_are_nearly_flat():
    values = smooth(mean=0) * np.linspace(0.01, 1, 16, dtype="f4")[:, None, None] ** 2 + 0.5
    values[0] += np.random.default_rng(0).uniform(-0.1, 0.1, values.shape[1:])
    assert growth("hdf5", values, 0, 0.5) < SLOWLY_GROWN


def kinds_of_data():
    rng, waves = np.random.default_rng(0), field((8, 96, 96), "f8", 0, 1, 0.001)
    rain = np.maximum(waves - 0.2, 0)
    yield "smooth", 280 + 20 * waves
    yield "signed noise", rng.normal(0, 5, waves.shape)
    yield "whole numbers", np.rint(1e5 + 300 * waves)
    yield "sixteenths", np.rint(320 * waves) / 16 + 264.37255859375
    yield "hundredths", (15 * waves).round(2)
    yield "rain on a grid", np.rint(rain * 500) * 2.0**-12
    yield "few levels", rng.choice(rng.normal(0, 9, 12), waves.shape)
    yield "categories", np.floor(4 * waves) * 7.3
    yield "ramp", np.indices(waves.shape).sum(axis=0) * 0.25
    yield "repeated planes", np.broadcast_to(50 * waves[0], waves.shape)
    yield "masked", np.where(land(waves.shape), np.nan, (20 * waves).round(1))


@each_dtype
@pytest.mark.parametrize("kind", [name for name, _ in kinds_of_data()])
def test_sizes_are_in_the_order_that_people_expect(kind, dtype):
    values, header = dict(kinds_of_data())[kind].astype(dtype), 8
    lossless, span = len(sc.compress(values)), float(np.nanmax(values) - np.nanmin(values))
    for bound in span * 10 ** np.arange(-8, -0.9, 0.5):
        usual = len(sc.compress(values, abs_error=bound))
        assert usual <= 1.01 * lossless + header, bound / span
        assert len(sc.compress(values, abs_error=bound, effort="max")) <= 1.01 * usual, bound / span
