"""The subcommands. Each imports what it needs, so that `--help` is quick."""

import json
import shlex
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Any

import click

from sciencecodec import Settings, __version__
from sciencecodec.interface import (
    EFFORTS,
    INSTALLED_LIBRARY,
    LIBRARY_VARIABLE,
    build_library,
    levels_here,
)

from .options import (
    SETTING_NAMES,
    chunks_option,
    cluster_options,
    output_options,
    part_options,
    report_options,
    settings_options,
)
from .running import FAILED, INTERRUPTED, running, say

_MOST_PROBLEMS = 20
_ADVICE_SETTINGS = (
    *("abs_error", "rel_error", "abs_floor", "range_error", "rms_error", "keep_bits"),
    *("bits_per_value", "noise", "fill_value", "valid_range", "effort", "method", "write_once"),
    "keep_order",
)
_concat_dim = click.option(
    "--concat-dim", metavar="DIM", help="Join the sources along DIM, in the order given."
)
_engine = click.option(
    "--engine", metavar="NAME", help="Read SRC with this backend of xarray's, such as rasterio."
)
_as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON instead of a table.")
_progress = click.option(
    "--progress/--no-progress", default=None, help="Show a bar. [default: in a terminal]"
)


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__)
def commands() -> None:
    """Compress netCDF and zarr, bit for bit or within an error bound that always holds."""


@commands.command()
@click.argument("paths", metavar="SRC... [DST]", nargs=-1, required=True)
@click.option("--into", metavar="DIR", help="Give each SRC, and all in a folder, its own result.")
@click.option(
    "--format",
    "ending",
    type=click.Choice(("nc", "zarr", "h5")),
    help="Of the results in DIR. [default: nc]",
)
@click.option(
    "--verify", "verifies", is_flag=True, help="Check a result before it moves into place."
)
@settings_options(*SETTING_NAMES)
@click.option("--portable", is_flag=True, help="Use standard filters only, which any reader has.")
@_engine
@_concat_dim
@part_options
@output_options
@cluster_options
@_progress
@_as_json
def compress(
    paths: tuple[str, ...], into: str | None, ending: str | None, as_json: bool, **options: Any
) -> int:
    """Compress SRC to DST, which ends in .zarr, .nc or .h5; or files and folders --into DIR.

    A source is netCDF, HDF5, zarr, GRIB, .npy or TIFF. Without a bound, compression is lossless. A
    setting with no VAR= applies to every variable that holds measurements; repeat it with VAR= for
    exceptions.

    With --into, what is already done is skipped, and the exit status is 1 if any source failed.
    """
    given = {name: options.pop(name) for name in SETTING_NAMES}
    how = _conversion({name: value for name, value in given.items() if value}, options)
    if into is None:
        if len(paths) < 2:
            raise click.UsageError("Missing argument 'DST', or --into DIR.")
        if ending:
            raise click.UsageError("--format is for --into: DST's own ending tells its format")
        _show(_convert(paths[:-1], paths[-1], how, **options), as_json)
        if options["verifies"] and not as_json:
            click.echo("The result is verified.")
        return 0
    if not into:
        raise click.UsageError("--into needs the name of a folder")
    if how.concat_dim:
        raise click.UsageError("--concat-dim joins the sources, and --into keeps them apart")
    summary = _compress_into(paths, into, f".{ending or 'nc'}", how, **options)
    if is_interrupted := summary.having("unfinished"):
        say("error", "interrupted: the same command goes on from here")
    _show(summary, as_json)
    return INTERRUPTED if is_interrupted else FAILED if summary.having("failed") else 0


@commands.command()
@click.argument("source", metavar="SRC")
@click.argument("destination", metavar="DST")
@part_options
@output_options
@cluster_options
@_progress
@_as_json
def decompress(source: str, destination: str, as_json: bool, **options: Any) -> None:
    """Copy SRC to plain netCDF-4, HDF5 or zarr, which need no sciencecodec to read."""
    how = _conversion(None, options)
    _show(_convert((source,), destination, how, **options), as_json)


def _conversion(settings: dict[str, Any] | None, options: dict[str, Any]) -> Any:
    """Return what decides the result, and take its flags out of `options`."""
    from ..jobs.convert import Conversion

    names = [field.name for field in fields(Conversion) if field.name in options]
    return Conversion(settings, **{name: options.pop(name) for name in names})


def _convert(
    sources: tuple[str, ...],
    destination: str,
    how: Any,
    *,
    scheduler: str | None,
    workers: int | None,
    **options: Any,
) -> Any:
    from ..formats.sources import expand
    from ..jobs.convert import convert
    from ..jobs.creation import format_named_by

    format_named_by(destination)  # A stray last word would otherwise make DST a missing source.
    locations = expand(sources)
    with running(scheduler, workers):
        return convert(locations, destination, how, **options)


def _compress_into(
    sources: tuple[str, ...],
    folder: str,
    suffix: str,
    how: Any,
    *,
    scheduler: str | None,
    workers: int | None,
    progress: bool | None,
    **options: Any,
) -> Any:
    """Run `compress --into`, and print each source's warnings and errors as they come."""
    from ..jobs.folders.batch import compress_into
    from ..jobs.folders.task import BatchOptions

    def tell(outcome: Any) -> None:
        lines = [("warning", text) for text in outcome.warnings]
        if outcome.status == "failed":
            lines.append(("error", outcome.reason))
        for kind, text in lines:
            say(kind, text if outcome.source in text else f"{outcome.source}: {text}")

    batch = BatchOptions(how, **options)
    with running(scheduler, workers if scheduler else None):
        return compress_into(sources, folder, suffix, batch, tell, workers, progress)


@commands.command()
@click.argument("sources", metavar="SRC...", nargs=-1, required=True)
@click.option("--target-ratio", metavar="R", type=float, help="Find the bounds that give R.")
@settings_options(*_ADVICE_SETTINGS)
@chunks_option
@_engine
@_concat_dim
@report_options
@_progress
@_as_json
def advise(sources: tuple[str, ...], as_json: bool, **options: Any) -> int:
    """Estimate from a sample what each bound would save, and print the command to run.

    A variable keeps any bound that a flag gives it. The exit status is 1 if the target cannot be
    reached.
    """
    from ..jobs.advice.result import shortfall
    from ..xarray_api import advising

    given = {name: value for name, value in options.items() if value != {}}
    with running(None, None):
        advice = advising.advise(sources, **given)
    _show(advice, as_json)
    if not advice.reached:
        click.echo(f"sciencecodec: {shortfall(advice)}", err=True)
    return int(not advice.reached)


@commands.command()
@click.argument("paths", metavar="[SRC...] DST", nargs=-1, required=True)
@_engine
@_concat_dim
@part_options
@report_options
@cluster_options
@_progress
@_as_json
def verify(
    paths: tuple[str, ...],
    scheduler: str | None,
    workers: int | None,
    progress: bool | None,
    as_json: bool,
    **options: Any,
) -> int:
    """Check that DST holds SRC within the bounds that it records; or, alone, that it is whole.

    The exit status is 1 if a bound is broken, a variable or chunk is damaged or lost, or an
    attribute has changed that decides what values mean.
    """
    from ..datasets.reporting.report import printable
    from ..formats.sources import expand, expand_one
    from ..jobs import verify as checks

    if len(paths) == 1 and any(options.values()):
        raise click.UsageError("with no SRC, verify takes no flags that are about a comparison")
    sources, destination = expand(paths[:-1]), expand_one(paths[-1])
    with running(scheduler, workers):
        verdict = (
            checks.verify(sources, destination, progress=progress, **options)
            if sources
            else checks.check_alone(destination, progress)
        )
    _show(verdict, as_json)
    for problem in verdict.problems[:_MOST_PROBLEMS]:
        click.echo(f"sciencecodec: {printable(problem)}", err=True)
    if (more := len(verdict.problems) - _MOST_PROBLEMS) > 0:
        click.echo(f"sciencecodec: and {more} more problems, which --json lists", err=True)
    return int(bool(verdict.problems))


@commands.command()
@click.argument("path")
@_engine
@_as_json
def info(path: str, engine: str | None, as_json: bool) -> None:
    """List the variables in a file or store, with their codecs, bounds and sizes."""
    from ..formats.sources import expand_one, report_on

    _show(report_on(expand_one(path), engine=engine), as_json)


@commands.command("fit-noise")
@click.argument("source", metavar="SRC")
@click.option("--variable", metavar="VAR", help="The stack to fit, if there are several.")
@click.option("--confidence", default=0.95, show_default=True, help="That two levels differ.")
@_as_json
def fit_noise(source: str, variable: str | None, confidence: float, as_json: bool) -> None:
    """Fit a model for --noise to frames of a still scene, along a variable's first dimension."""
    from ..formats.sources import expand, open_sources
    from ..jobs.noise import fit_variable

    with open_sources(expand([source])) as tree:
        _show(fit_variable(tree, variable, confidence), as_json)


@commands.command("compile")
@click.option(
    "--cpu",
    "levels",
    multiple=True,
    type=click.Choice(("plain", "avx2", "avx512")),
    help="Build only this level of code, which is quicker. It can be given again.",
)
@click.option("--output", metavar="FILE", help="Put it here, and not in the install.")
def compile_library(levels: tuple[str, ...], output: str | None) -> None:
    """Build the native library, so that no process has to compile the usual kernels."""
    path = Path(output).expanduser().resolve() if output else INSTALLED_LIBRARY
    build_library(path, levels or levels_here(), partial(click.echo, err=True))
    click.echo(f"Built {path}")
    if output:
        click.echo(f"To use it: export {LIBRARY_VARIABLE}={shlex.quote(str(path))}")


@commands.command("hdf5-plugin")
@click.argument("folder", metavar="[DIR]", required=False)
@click.option("--abs-error", metavar="E", type=float, help="No value moves by more than E.")
@click.option("--rel-error", metavar="E", type=float, help="Or by more than E times its magnitude.")
@click.option(
    "--fill-value",
    "fills",
    metavar="V",
    type=float,
    multiple=True,
    help="A value to keep exactly under the bound, or nan if there is none. It may be repeated.",
)
@click.option("--effort", type=click.Choice(EFFORTS), help="Speed against size.")
def hdf5_plugin(folder: str | None, fills: tuple[float, ...], **options: Any) -> None:
    """Put a plugin in DIR with which ncdump, nccopy, CDO and other C programs use the codec.

    With settings, print the filter's id and parameters, with which those compress a plain file.
    """
    from ..codecs.hdf5.parameters import FILTER_ID, short_form
    from ..formats.hdf5.plugin import install_plugin, plugin_path

    given = {name: value for name, value in options.items() if value is not None}
    if folder is None and not given:
        raise click.UsageError("give DIR, or a bound or an effort for which to print parameters")
    words = short_form(Settings(**given), fills)
    if folder is not None:
        plugin = install_plugin(folder, lambda text: click.echo(text, err=True))
        path = shlex.quote(plugin_path(plugin.parent))
        click.echo(f"Built {plugin}\nTo use it: export HDF5_PLUGIN_PATH={path}")
    if given:
        listed = ",".join(map(str, words))
        click.echo(f"For nccopy, CDO and nc_def_var_filter: {FILTER_ID},{listed}")
        click.echo(f"For h5repack: UD={FILTER_ID},0,{len(words)},{listed}")


def _show(result: Any, as_json: bool) -> None:
    click.echo(json.dumps(result.to_dict(), indent=2) if as_json else str(result))
