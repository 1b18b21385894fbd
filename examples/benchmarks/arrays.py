"""Ratio and speed beside other compressors, on a folder of .npy or .npz arrays, on one core."""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import geometric_mean
from typing import Any, NamedTuple

import click
import numpy as np
from peers import Array, Coder, bounded_peers, lossless_peers

import sciencecodec as sc
from sciencecodec.settings import EFFORTS, METHODS

RUNS = 4
FILL_MAGNITUDE = 1e9  # One value beyond this, repeated, is taken as the fill value.


class Result(NamedTuple):
    ratio: float
    encode: float  # MB/s
    decode: float


def fastest(work: Callable[[], Any]) -> tuple[Any, float]:
    times = []
    for _ in range(RUNS):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return result, min(times)


def measure(coder: Coder, nbytes: int) -> tuple[Result, Any]:
    pieces, encoding = fastest(coder.encode)
    decoded, decoding = fastest(lambda: coder.decode(pieces))
    megabytes = nbytes / 1e6
    return Result(
        nbytes / sum(map(len, pieces)), megabytes / encoding, megabytes / decoding
    ), decoded


def load_arrays(folder: Path, pattern: str) -> Iterator[tuple[str, Array]]:
    for path in sorted(folder.glob(pattern)):
        if path.suffix == ".npy":
            yield path.stem, np.load(path)
        elif path.suffix == ".npz":
            with np.load(path) as archive:
                for key, array in archive.items():
                    yield path.stem if len(archive) == 1 else f"{path.stem}/{key}", array


def contest(array: Array, share: float, settings: dict[str, Any]) -> dict[str, Result]:
    """Ours comes first. `share` is the bound as a share of the range, or 0 for lossless."""
    huge = np.unique(array[np.abs(array) > FILL_MAGNITUDE])
    fill = huge[0] if len(huge) == 1 else None
    valid = np.isfinite(array) & (array != fill)
    bound = share * float(np.ptp(array[valid])) if share and valid.any() else 0.0
    ours = Coder(
        lambda: [sc.compress(array, abs_error=bound, fill_value=fill, **settings)],
        lambda pieces: sc.decompress(pieces[0]),
    )
    result, decoded = measure(ours, array.nbytes)
    exact = ~valid if bound else np.ones_like(valid)
    error = np.abs(decoded[~exact].astype(float) - array[~exact]).max(initial=0)
    if error > bound or decoded[exact].tobytes() != array[exact].tobytes():
        raise click.ClickException("sciencecodec broke its bound")
    peers = bounded_peers(array, valid, bound) if bound else lossless_peers(array)
    return {"ours": result} | {name: measure(peer, array.nbytes)[0] for name, peer in peers.items()}


def run_suite(arrays: list[tuple[str, Array]], share: float, settings: dict[str, Any]) -> None:
    print(f"\n{f'{share:g} of the range' if share else 'lossless'}: ratio, encode/decode MB/s")
    advantages = defaultdict(list)
    for name, array in arrays:
        results = contest(array, share, settings)
        cells = (
            f"{codec} {r.ratio:7.2f} {r.encode:4.0f}/{r.decode:<5.0f}"
            for codec, r in results.items()
        )
        print(f"{name:26}", *cells, flush=True)
        ours = results.pop("ours")
        for peer, theirs in results.items():
            advantages[peer].append(np.divide(ours, theirs))
    for peer, rows in advantages.items():
        ratio, encode, decode = map(geometric_mean, zip(*rows, strict=True))
        print(f"ours over {peer}: ratio {ratio:.2f}, encode {encode:.2f}, decode {decode:.2f}")


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--match", default="*", help="A pattern for the files' names.")
@click.option("--bound", type=float, multiple=True, default=(0, 1e-3), help="A share of the range.")
@click.option("--effort", type=click.Choice(EFFORTS), default="default")
@click.option("--method", type=click.Choice(METHODS), default="auto")
def main(folder: Path, match: str, bound: tuple[float, ...], **settings: Any) -> None:
    arrays = [pair for pair in load_arrays(folder, match) if pair[1].dtype.kind in "iuf"]
    if not arrays:
        raise click.ClickException(f"{folder} holds no .npy or .npz arrays of numbers")
    floats = [pair for pair in arrays if pair[1].dtype in (np.float32, np.float64)]
    for share in bound:
        run_suite(floats if share else arrays, share, settings)


if __name__ == "__main__":
    main()
