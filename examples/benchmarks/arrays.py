"""Ratio and speed beside other compressors, on a folder of .npy or .npz arrays, on one core."""

from collections import defaultdict
from pathlib import Path
from statistics import geometric_mean
from typing import Any

from measuring import Case, Result, load_cases, measure, measure_ours  # isort: split

import click
import numpy as np
from peers import bounded_peers, lossless_peers

from sciencecodec.settings import EFFORTS


def contest(case: Case, share: float, settings: dict[str, Any]) -> dict[str, Result]:
    """Ours comes first. `share` is the bound as a share of the range, or 0 for lossless."""
    bound = share * case.range
    ours = measure_ours(case, abs_error=bound, **settings)
    peers = bounded_peers(case.array, case.valid, bound) if bound else lossless_peers(case.array)
    return {"ours": ours} | {name: measure(peer, case)[0] for name, peer in peers.items()}


def run_suite(cases: list[Case], share: float, settings: dict[str, Any]) -> None:
    print(f"\n{f'{share:g} of the range' if share else 'lossless'}: ratio, encode/decode MB/s")
    advantages = defaultdict(list)
    for case in cases:
        results = contest(case, share, settings)
        cells = (
            f"{codec} {r.ratio:7.2f} {r.encode:4.0f}/{r.decode:<5.0f}"
            for codec, r in results.items()
        )
        print(f"{case.name:26}", *cells, flush=True)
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
def main(folder: Path, match: str, bound: tuple[float, ...], **settings: Any) -> None:
    cases = load_cases(folder, match)
    floats = [case for case in cases if case.array.dtype in (np.float32, np.float64)]
    for share in bound:
        run_suite(floats if share else cases, share, settings)


if __name__ == "__main__":
    main()
