import contextlib
import tracemalloc

import google_crc32c
import numpy as np
import pytest
from support import field, land

import sciencecodec as sc
from sciencecodec import frame

SMALL = (3, 9, 20)
CHUNK = np.where(land(SMALL), np.nan, field(SMALL))


def reframed(data, change_segment=bytes, **changes):
    """The chunk with changes, under checksums that match them."""
    buffer = np.frombuffer(data, "u1")
    chunk = frame.Frame(buffer)
    segments = (chunk.segment(buffer, tile, len(chunk.layers)) for tile in range(chunk.tiles))
    parts = [change_segment(segment.tobytes()) for segment in segments]
    return frame.write_frame(chunk.header._replace(**changes), [parts])


@pytest.mark.parametrize("method", ["predictive", "ei"])
def test_every_truncation_is_named(method):
    data = sc.compress(CHUNK, abs_error=0.01, method=method)
    for length in range(len(data)):
        with pytest.raises(sc.CorruptDataError, match="truncated"):
            sc.decompress(data[:length])


@pytest.mark.parametrize("method", ["predictive", "ei"])
def test_every_flipped_bit_is_named(method):
    data = sc.compress(CHUNK, abs_error=0.01, method=method)
    for bit in range(8 * len(data)):
        damaged = bytearray(data)
        damaged[bit // 8] ^= 1 << bit % 8
        with pytest.raises(sc.CorruptDataError, match="damaged"):
            sc.decompress(damaged)


def test_bytes_after_the_end():
    with pytest.raises(sc.CorruptDataError, match="2 bytes follow"):
        sc.decompress(sc.compress(CHUNK) + b"ab")


def test_a_later_version():
    data = bytearray(sc.compress(CHUNK))
    data[7] ^= data[3] ^ 2
    data[3] = 2
    end = 8 + data[4]
    data[end : end + 4] = google_crc32c.value(bytes(data[:end])).to_bytes(4, "little")
    with pytest.raises(sc.CorruptDataError, match="format version 2"):
        sc.inspect(data)


def test_a_later_method():
    with pytest.raises(sc.CorruptDataError, match="method 99, from a later version"):
        sc.decompress(reframed(sc.compress(CHUNK), method=99))


def test_a_huge_claim_is_refused_before_allocating():
    data = reframed(sc.compress(np.zeros(4)), shape=(1 << 15, 1 << 15))
    tracemalloc.start()
    with pytest.raises(sc.CorruptDataError, match="size_limit"):
        sc.decompress(data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1 << 20


def test_the_size_limit_is_adjustable():
    data = sc.compress(CHUNK)
    assert sc.decompress(data, size_limit=CHUNK.nbytes).shape == SMALL
    with pytest.raises(sc.CorruptDataError, match=f"size_limit of {CHUNK.nbytes - 1}"):
        sc.decompress(data, size_limit=CHUNK.nbytes - 1)


@pytest.mark.parametrize(
    "options",
    [
        *({}, {"abs_error": 0.01}, {"rel_error": 0.001}),
        *({"method": "ei"}, {"method": "residual", "abs_error": 0.1}, {"method": "byteplanes"}),
        *({"method": "sfalic"}, {"method": "pgf", "abs_error": 2}),
        {"method": "pgf", "channel_axis": 0, "rdls": True},
    ],
    ids=str,
)
def test_damage_under_a_valid_checksum_gives_an_error_or_an_array(options):
    is_image = options.get("method") in ("sfalic", "pgf")
    array = np.tile(np.nan_to_num(CHUNK).astype("u2") if is_image else CHUNK, (2, 3, 3))
    data, rng = sc.compress(array, **options), np.random.default_rng(0)

    def damage(segment):
        damaged = bytearray(segment)
        damaged[int(len(segment) * rng.random() ** 3)] = rng.integers(256)
        return bytes(damaged)

    decoded = 0
    for _ in range(1000):
        with contextlib.suppress(sc.CorruptDataError):
            assert sc.decompress(reframed(data, damage)).shape == (6, 27, 60)
            decoded += 1
    assert decoded < 900
