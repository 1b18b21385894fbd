"""Arrays that break compressors, with their settings, for the tests of Python and of C."""

import numpy as np
from support import field, land, random_bits


def sprinkled(array, values):
    array = array.copy()
    places = np.random.default_rng(1).choice(array.size, (20, len(values)), replace=False)
    array.reshape(-1)[places] = np.array(values, array.dtype)
    return array


def at_both_ends(dtype):
    info, steps = np.iinfo(dtype), field(dtype="u1", mean=20, noise=3).astype(dtype)
    return np.where(land(), info.min + steps, info.max - steps).astype(dtype)


PAYLOADS = np.array([0x7FC00001, 0xFFC12345, 0x7FE00000], "u4").view("f4")
SPECIAL = sprinkled(field(), [1.5, np.nan, np.inf, -np.inf, -0.0, *PAYLOADS])
RAIN = np.maximum(field(mean=0, amplitude=5), 0)
ICE = np.clip(field(mean=0.7, amplitude=1, noise=0.02), 0, 1)

BOUNDED = {
    "tight float64": (field(dtype="f8", mean=250.7, amplitude=0.01), {"abs_error": 1e-6}),
    "below the last place": (field(), {"abs_error": 1e-6}),
    "about the last place": (field(), {"abs_error": 4e-5}),
    "subnormal float32": (field(mean=0, amplitude=1e-40, noise=1e-43), {"abs_error": 1e-42}),
    "subnormal float64": (field(dtype="f8", mean=0, noise=0) * 1e-315, {"abs_error": 1e-318}),
    "subnormal, relative": (field(mean=0, amplitude=1e-38, noise=0), {"rel_error": 0.01}),
    "near float32's end": (sprinkled(field() * 1e36, [3.4028235e38]), {"abs_error": 1e37}),
    "near float64's end": (sprinkled(field(dtype="f8") * 5e305, [-1.79e308]), {"abs_error": 1e307}),
    "near the end, relative": (sprinkled(field() * 1e36, [3.4028235e38]), {"rel_error": 0.2}),
    "tiny bound": (field(dtype="f8", mean=0), {"abs_error": 1e-60}),
    "huge bound": (field(), {"abs_error": 1e300}),
    "int64 ends": (at_both_ends("i8"), {"abs_error": 7}),
    "uint64 ends": (at_both_ends("u8"), {"rel_error": 0.001}),
    "uint8 ends": (at_both_ends("u1"), {"abs_error": 3.5}),
    "not finite": (SPECIAL, {"abs_error": 0.1}),
    "not finite, relative": (SPECIAL, {"rel_error": 0.001}),
    "random bits": (random_bits((30, 40), "f4"), {"abs_error": 0.5}),
    "random bits, relative": (random_bits((30, 40), "f8"), {"rel_error": 0.01}),
    "dry cells": (RAIN, {"abs_error": 0.3}),
    "ice": (ICE, {"abs_error": 0.03, "valid_range": (0, 1)}),
    "beyond valid": (field(), {"abs_error": 2.0, "valid_range": (275.5, 284.25)}),
    "valid integers": (field(dtype="i2"), {"abs_error": 4, "valid_range": (275, 284)}),
    "two sentinels": (
        sprinkled(np.where(land(), np.float32(1e20), field()), [-999]),
        {"abs_error": 0.1, "fill_value": (1e20, -999)},
    ),
    "sentinel among values": (
        np.where(land(), -999, field(mean=-999, amplitude=3)),
        {"abs_error": 0.5, "fill_value": -999},
    ),
    "integer sentinel": (field(dtype="i2", mean=100), {"abs_error": 2, "fill_value": 100}),
    "floor": (
        np.where(land(), np.float32(1e20), np.exp(field(mean=0, amplitude=8)) * (field() > 275)),
        {"rel_error": 0.02, "abs_floor": 0.01, "fill_value": 1e20},
    ),
    "floor on integers": (
        field(dtype="i2", mean=0, amplitude=900),
        {"rel_error": 0.03, "abs_floor": 5},
    ),
    "zero as sentinel": (field(mean=0), {"abs_error": 1.0, "fill_value": 0}),
}

EXACT = {
    "not finite": SPECIAL,
    "random float32": random_bits((30, 40), "f4"),
    "random float64": random_bits((30, 40), "f8"),
    "land": np.where(land(), np.float32(1e35), field()),
    "int64 ends": at_both_ends("i8"),
    "Fortran order": np.asfortranarray(field()),
    "strided": field((12, 40, 100))[::-2, :, ::2],
    "read-only": np.broadcast_to(field((40, 50)), (3, 40, 50)),
    "big-endian": field(dtype=">f4"),
    "big-endian Fortran": np.asfortranarray(field(dtype=">i2")),
    "no axes": np.array(1.5, "f4"),
    "empty": np.empty((0, 3), "f4"),
    "axes of one": field((1, 70, 1, 9, 1)),
    "17 by 17": field((17, 17)),
    "six axes": field((2, 3, 4, 5, 6, 7)),
    "constant": np.full((30, 40), 2.5),
    "negative zeros": np.full((30, 40), -0.0),
}

SHAPE = (8, 96, 128)
LEVELS = field(SHAPE, "i2", mean=0, amplitude=3000, noise=2)
PLANES = np.arange(SHAPE[0])[:, None, None]
ON_GRIDS = {
    "unpacked int16": (LEVELS * 0.00173 + 281.3).astype("f4"),
    "unpacked to float64": LEVELS * 0.00173 + 281.3,
    "decimal": (LEVELS / 100).astype("f4"),
    "decimal float64": LEVELS / 1000,
    "a grid for each plane": (LEVELS / 512 + np.rint(PLANES * 4321.7) / 2**15 + 270).astype("f4"),
    "stretched integers": LEVELS.astype("i4") * 257,
    "uneven levels": (np.sign(LEVELS) * abs(LEVELS.astype(float)) ** 1.3 * 9).astype("i4"),
}


def cover(low, high, dtype="f4", shape=(3, 60, 80), noise=0.1, seed=0):
    """A field of which about a sixth lies on each of two limits."""
    waves = field(shape, "f8", 0, 1, 0, seed)
    first, last = np.quantile(waves, [0.15, 0.85])
    share = (waves - first) / (last - first) + np.random.default_rng(seed).normal(0, noise, shape)
    return np.clip(low + share * (high - low), low, high).astype(dtype)


def accumulation(dtype="f4", shape=(12, 40, 50), start=20.0, rate=3.0, seed=0):
    """Smooth totals that never fall along the first axis. About half of their steps are dry."""
    rates = np.maximum(field(shape, "f8", 0, 2 * rate, 0, seed), 0)
    return (field(shape[1:], "f8", start, start / 2, 0, seed + 1) + rates.cumsum(0)).astype(dtype)
