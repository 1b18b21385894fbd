"""Decode the fixtures, and mutants of them whose checksums match.

A mutant must give an array or `CorruptDataError`, in bounded memory. This runs as a process of its
own, under NUMBA_BOUNDSCHECK=1 or with `guard.c` preloaded. For a long run, raise `--rounds`.
Numba keeps a few small buffers of some refused chunks, and each takes a guard page. So split a long
guarded run with `--match`, or the process runs out of mappings.
"""

import argparse
import collections
import ctypes
import faulthandler
import itertools
import os
import random
import subprocess
import sys
import warnings
from pathlib import Path

import google_crc32c
import numpy as np

import sciencecodec as sc
from sciencecodec.chunk import frame
from sciencecodec.methods import method_by_number

CHUNKS = Path(__file__).parents[1] / "fixtures" / "chunks"
SIZE_LIMIT = 1 << 20
MOST_MEMORY = 200 * SIZE_LIMIT
HANG_SECONDS = 300  # A decode may have to compile first.
DTYPES = ["?", "u1", "i2", ">u2", "i4", "u8", "f2", "f4", ">f4", "f8", "c8", "M8[s]"]
VARINTS = [b"\x00", b"\x01", b"\x7f", b"\xff\x7f", b"\xff" * 4 + b"\x0f", b"\xff" * 8 + b"\x7f"]
FLOATS = [np.float64(each).tobytes() for each in (np.nan, np.inf, -np.inf, 0, -1, 1e308, 5e-324)]


def build_guard(folder):
    library = Path(folder, "guard.so")
    source = Path(__file__).with_name("guard.c")
    subprocess.run(
        ["cc", "-O1", "-fno-builtin", "-shared", "-fPIC", source, "-o", library], check=True
    )
    return library


def fuzz(*arguments, **variables):
    """Run this file. Returns what it prints."""
    command = [sys.executable, __file__, *map(str, arguments)]
    result = subprocess.run(command, env=os.environ | variables, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr[-3000:]
    return result.stdout


def with_version(data, version):
    """The chunk with another version in its header, which no writer of ours would give it."""
    data, end = bytearray(data), frame.header_bytes(data) - frame.CHECKSUM_BYTES
    data[7] ^= data[3] ^ version
    data[3] = version
    data[end : end + 4] = google_crc32c.value(bytes(data[:end])).to_bytes(4, "little")
    return bytes(data)


def reframed(data, change_segment=bytes, **changes):
    """The chunk with changes, under checksums that match them. Its layers keep their lengths."""
    buffer = np.frombuffer(data, "u1")
    chunk = frame.Frame(buffer)
    counts, layers = range(1, len(chunk.layers)), [[] for _ in chunk.layers]
    for tile in range(chunk.tiles):
        segment = change_segment(chunk.segment(buffer, tile, len(layers)).tobytes())
        ends = [0, *(len(chunk.segment(buffer, tile, count)) for count in counts), None]
        for layer, (start, end) in zip(layers, itertools.pairwise(ends), strict=True):
            layer.append(segment[start:end])
    errors = [layer.max_error for layer in chunk.layers]
    header = chunk.header._replace(**changes)
    return with_version(frame.write_frame(header, layers, errors), header.version)


def spoil(data, rng):
    """Parameters lie near both ends of a segment, so most changes do."""
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 1, 2, 5])):
        at = int(len(data) * rng.random() ** rng.choice([1, 3, 8]))
        at = max(len(data) - 1 - at, 0) if rng.random() < 0.35 else at
        old, count = data[at] if at < len(data) else 0, rng.choice([1, 2, 8, 64])
        length, new = rng.choice(
            [
                (1, bytes([old ^ 1 << rng.randrange(8)])),
                (1, bytes([old + rng.choice([-1, 1]) & 0xFF])),
                (1, bytes([rng.randrange(8)])),
                (1, rng.choice(VARINTS)),
                (8, rng.choice(FLOATS)),
                (count, rng.randbytes(count)),
                (count, bytes([rng.choice([0, 0xFF])] * count)),
                (rng.choice([0, count, len(data)]), rng.randbytes(rng.randrange(3))),
            ]
        )
        data[at : at + length] = new
    return bytes(data)


def mutant(data, rng):
    header, choice = frame.Frame(np.frombuffer(data, "u1")).header, rng.random()
    if choice < 0.75:
        return reframed(data, lambda segment: spoil(segment, rng))
    if choice < 0.8:
        return reframed(data, dtype=np.dtype(rng.choice(DTYPES)))
    if choice < 0.83:
        return reframed(data, method=rng.randrange(1, 9))
    if choice < 0.93:
        lengths = [rng.choice([size, size, size + 1, 1, 2, 35, 1000]) for size in header.shape]
        lengths = rng.choice([lengths, [*lengths, 2], rng.sample(header.shape, len(lengths))])
        return reframed(data, shape=tuple(lengths))
    end = frame.header_bytes(data) - frame.CHECKSUM_BYTES
    fields = spoil(data[frame.PREFIX_BYTES : end], rng)
    prefix = bytes([frame.LATEST_VERSION]) + len(fields).to_bytes(3, "little")
    start = frame.MAGIC + prefix + bytes([np.bitwise_xor.reduce([frame.PREFIX_CHECK, *prefix])])
    checksum = google_crc32c.value(start + fields).to_bytes(4, "little")
    return start + fields + checksum + data[end + frame.CHECKSUM_BYTES :]


def decode_in_python(data, _nbytes, rng=None):
    """With `rng`, some reads are partial. Returns the values' bytes, or `None` if refused."""
    try:
        info, options = sc.inspect(data), {}
        if rng and rng.random() < 0.3:
            options = {"level": rng.randrange(5), "max_bytes": rng.choice(info.layers).nbytes}
            options["region"] = tuple(slice(rng.randrange(3), None) for _ in info.shape)
        buffer = np.frombuffer(data, "u1").copy()  # So that it has a guard too.
        return sc.decompress(buffer, size_limit=SIZE_LIMIT if rng else 1 << 26, **options).tobytes()
    except sc.CorruptDataError:
        return None


def plugin_decoder(folder):
    """Calls the filter as HDF5 would."""
    size_t, pointer, libc = ctypes.c_size_t, ctypes.c_void_p, ctypes.CDLL(None)
    libc.malloc.restype, libc.free.argtypes = pointer, [pointer]
    (path,) = Path(folder).glob("*.so")
    describe = ctypes.CDLL(str(path)).H5PLget_plugin_info
    describe.restype = ctypes.POINTER(pointer)
    kind = ctypes.CFUNCTYPE(size_t, ctypes.c_uint, size_t, pointer, size_t, pointer, pointer)
    run_filter = kind(describe()[5])

    def decode(data, nbytes, _rng=None):
        buffer, words = pointer(libc.malloc(len(data))), (ctypes.c_uint * 2)(1, nbytes)
        ctypes.memmove(buffer, data, len(data))
        room = ctypes.byref(size_t(len(data)))
        size = run_filter(0x100, 2, words, len(data), room, ctypes.byref(buffer))
        values = ctypes.string_at(buffer, size) if size else None
        libc.free(buffer)
        return values

    return decode


class Guard:
    """Does nothing unless `guard.c` is preloaded."""

    def __init__(self):
        process = ctypes.CDLL(None)
        kinds = {"side": ctypes.c_int, "live": ctypes.c_size_t, "peak": ctypes.c_size_t}
        for name, kind in (kinds | {"count": ctypes.c_size_t}).items():
            found = hasattr(process, f"guard_{name}")
            setattr(self, name, kind.in_dll(process, f"guard_{name}") if found else kind())

    def run(self, side, decode, *arguments):
        self.peak.value = before = self.live.value
        self.side.value = side
        try:
            return decode(*arguments)
        finally:
            self.side.value = 0
            assert self.peak.value - before < MOST_MEMORY + 200 * arguments[1]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=40, help="Mutants of each fixture.")
    parser.add_argument("--seed", default="0")
    parser.add_argument("--match", default="*")
    parser.add_argument("--plugin", help="The folder of an HDF5 plugin to use instead of Python.")
    options, guard, outcomes = parser.parse_args(), Guard(), collections.Counter()
    decode = plugin_decoder(options.plugin) if options.plugin else decode_in_python
    warnings.simplefilter("error")
    faulthandler.enable()
    for path in sorted(CHUNKS.glob(options.match)):
        data = path.read_bytes()
        header = frame.Frame(np.frombuffer(data, "u1")).header
        if options.plugin and (not method_by_number(header.method).is_native or 0 in header.shape):
            continue
        print(path.name, file=sys.stderr)
        values = sc.decompress(data).tobytes()
        for side in (1, -1):  # Each side has its own junk, which must not matter.
            assert guard.run(side, decode, data, len(values)) == values
        for number in range(options.rounds):
            faulthandler.dump_traceback_later(HANG_SECONDS, exit=True)
            seed, side = f"{options.seed} {path.name} {number}", (1, -1)[number % 2]
            changed = mutant(data, random.Random(seed))
            # Numba's compiler would run out of guard pages, so it gets its turn first.
            refused = decode(changed, len(values), random.Random(seed)) is None
            if guard.count.value:
                guard.run(side, decode, changed, len(values), random.Random(seed))
            outcomes["refused" if refused else "decoded"] += 1
    assert min(outcomes["refused"], outcomes["decoded"]) > outcomes.total() / 50
    print(
        f"{outcomes['decoded']} decoded, {outcomes['refused']} refused, {guard.count.value} guarded"
    )


if __name__ == "__main__":
    main()
