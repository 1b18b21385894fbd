"""Draw the six panels for one variable.

No text from the data is drawn, so none can be taken for mathematics or lack a glyph. Names and
units are in the page around the picture.
"""

import gc
import io
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import matplotlib.style
import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from sciencecodec.interface import outer_values, range_of

from ..advice.bounds import RELATIVE
from ..advice.codecs import BLOSC, OURS, ZLIB
from ..advice.ladder import usual_ends
from ..advice.result import Trial

_BEFORE, _AFTER, _ERROR, _MISSING = "#222222", "#1f77b4", "#d95f02", "#cccccc"
_LOSSLESS_LINES = {OURS: (_AFTER, "--"), BLOSC: ("#1b9e77", "-."), ZLIB: ("#7570b3", ":")}
_STYLE = {"font.size": 9, "axes.titlesize": 10, "legend.fontsize": 8, "legend.frameon": False}
_INCHES, _DOTS_PER_INCH = (12, 6.4), 100
_MARGINS = {"left": 0.06, "right": 0.94, "top": 0.95, "bottom": 0.08, "wspace": 0.32, "hspace": 0.3}
_HISTOGRAM_BINS = 41
_TALLEST_BAR = 20  # In medians, on a linear axis.
_FEWEST_FOR_SPECTRUM = 8
_LARGEST_DRAWN = 1e100  # Beyond it, and below its inverse, squares leave the range of floats.
_SPECTRUM_RINGS = 64


class SlicePair(NamedTuple):
    """A slice before and after: physical values along one or two axes, NaN where missing."""

    before: Any
    after: Any
    corner: tuple[int, ...]  # The indices of the first value.
    rows_rise: bool


class MarkedPoint(NamedTuple):
    """The chosen or stored result, to mark on the curve of size against error."""

    label: str
    abs_error: float | None
    ratio: float | None


def draw(trials: Sequence[Trial], marked: MarkedPoint, comparison: SlicePair) -> bytes:
    """Return the six panels as a PNG. The user's matplotlib settings neither matter nor change."""
    gc.collect()  # The last figure holds copies of its slices, in cycles.
    with matplotlib.style.context(["default", _STYLE]), np.errstate(all="ignore"):
        figure = Figure(figsize=_INCHES, dpi=_DOTS_PER_INCH)
        top, (sizes, histogram, spectrum) = figure.subplots(2, 3, gridspec_kw=_MARGINS)
        unit = _unit(comparison.before)
        suffix = _over(unit)
        before, after = comparison.before / unit, comparison.after / unit
        error = after - before
        if np.iscomplexobj(error):
            before, after, error = np.abs(before), np.abs(after), np.abs(error)
            suffix = f", magnitude{suffix}"
        error = np.clip(error, -_LARGEST_DRAWN, _LARGEST_DRAWN)
        for axes, title in zip(top, ("Before", "After", "Error"), strict=True):
            axes.set_title(title + suffix)
        _slices(top, comparison, before, after, error)
        _sizes(sizes, trials, marked, unit)
        _histogram(histogram, error, suffix)
        _spectra(spectrum, before, after, error)
        image = io.BytesIO()
        figure.savefig(image, format="png", metadata={"Software": None})
    return image.getvalue()


def _unit(values: Any) -> float:
    largest = float(np.abs(values.real[~np.isnan(values)]).max(initial=0))
    usual = not largest or 1 / _LARGEST_DRAWN < largest < _LARGEST_DRAWN
    return 1.0 if usual else 10.0 ** max(math.floor(math.log10(largest)), -300)


def _over(unit: float) -> str:
    return f" / {unit:g}" if unit != 1 else ""


def _say(axes: Any, text: str) -> None:
    axes.text(0.5, 0.5, text, ha="center", va="center", color="#666666", transform=axes.transAxes)
    axes.set(xticks=[], yticks=[])


def _slices(panels: Any, comparison: SlicePair, before: Any, after: Any, error: Any) -> None:
    valid = before[~np.isnan(before)]
    found = range_of([outer_values(valid)])  # Without any fill value that nothing declares.
    low, high = usual_ends(valid[(valid >= found.low) & (valid <= found.high)])
    if low == high:
        low, high = low - (abs(low) or 1) / 10, high + (abs(high) or 1) / 10
    largest = float(np.abs(error[~np.isnan(error)]).max(initial=0))
    scales = [("viridis", low, high)] * 2 + [("RdBu_r", -largest, largest)]
    for axes, values, colour, (palette, lowest, highest) in zip(
        panels, (before, after, error), (_BEFORE, _AFTER, _ERROR), scales, strict=True
    ):
        if np.isnan(values).all():
            _say(axes, "Every value is missing")
        elif lowest == highest:
            _say(axes, "No value has changed")
        elif values.ndim == 1:
            places = comparison.corner[0] + np.arange(values.size)
            # Without markers, a value between two missing ones would not show.
            axes.plot(places, values, ".-", color=colour, linewidth=0.6, markersize=2)
        else:
            (row, column), (rows, columns) = np.array(comparison.corner) - 0.5, values.shape
            ends = (row, row + rows) if comparison.rows_rise else (row + rows, row)
            image = axes.imshow(
                values,
                cmap=colormaps[palette].with_extremes(bad=_MISSING),
                vmin=lowest,
                vmax=highest,
                origin="lower" if comparison.rows_rise else "upper",
                extent=(column, column + columns, *ends),
                aspect="auto",
                interpolation="nearest",  # Smoothing would average the errors away.
            )
            axes.locator_params(integer=True)
            axes.figure.colorbar(image, ax=axes, fraction=0.05, pad=0.02)


def _sizes(axes: Any, trials: Sequence[Trial], marked: MarkedPoint, unit: float) -> None:
    axes.set_title("Size against error")
    if not marked.ratio:
        _say(axes, "Nothing is stored")
        return
    shares = {trial: 100 / trial.ratio for trial in trials if trial.ratio}
    rungs = {trial.abs_error / unit: share for trial, share in shares.items() if trial.abs_error}
    if rungs:
        axes.plot(list(rungs), list(rungs.values()), "o-", color=_AFTER, label="an absolute bound")
    relative = [
        (trial.max_error / unit, share)
        for trial, share in shares.items()
        if trial.max_error and RELATIVE in trial.bound
    ]
    if relative:
        axes.plot(*zip(*relative, strict=True), "s-", color=_BEFORE, label="a relative bound")
    for trial, share in shares.items():
        if not trial.bound and trial.codec in _LOSSLESS_LINES:
            colour, dashes = _LOSSLESS_LINES[trial.codec]
            label = "lossless" if trial.codec == OURS else trial.codec
            axes.axhline(share, color=colour, linestyle=dashes, linewidth=1, label=label)
    share = 100 / marked.ratio
    if marked.abs_error:
        error = marked.abs_error / unit
        axes.plot(error, share, "*", color=_ERROR, markersize=14, label=marked.label)
    else:
        axes.axhline(share, color=_ERROR, linewidth=3, alpha=0.5, label=marked.label)
    if rungs or relative or marked.abs_error:
        axes.set(xscale="log", xlabel=f"maximum error{_over(unit)}")
    else:
        axes.set_xticks([])
    _scale_size_axis(axes, [share, *shares.values()])
    axes.legend(loc="lower left")


def _scale_size_axis(axes: Any, shares: list[float]) -> None:
    lowest, highest = min(shares), max(shares)
    axes.set_ylim(lowest / 1.6, highest * 1.6)
    axes.set(yscale="log", ylabel="size, in % of the uncompressed")
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if highest < 300 * lowest else (1,)))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _place: f"{value:g}"))
    axes.yaxis.set_minor_formatter(NullFormatter())


def _histogram(axes: Any, error: Any, suffix: str) -> None:
    axes.set_title("Histogram of the error")
    error = error[~np.isnan(error)]
    if not error.any():
        _say(axes, "Every error is zero" if error.size else "Every value is missing")
        return
    largest = np.abs(error).max()
    counts, edges = np.histogram(error / largest, _HISTOGRAM_BINS, (-1, 1))
    axes.stairs(counts, edges * largest, fill=True, color=_ERROR)
    axes.set(xlabel=f"after - before{suffix}", ylabel="values")
    # Zeros stay zero, and in a field of rain they would dwarf the rest.
    if counts.max() > _TALLEST_BAR * np.median(counts[counts > 0]):
        axes.set_yscale("log")
    axes.locator_params(axis="x", nbins=5)
    axes.ticklabel_format(axis="x", scilimits=(-3, 4))


def _spectra(axes: Any, before: Any, after: Any, error: Any) -> None:
    axes.set_title("Power spectrum")
    valid = ~np.isnan(error)
    if np.count_nonzero(valid) < _FEWEST_FOR_SPECTRUM:
        _say(axes, "Too few values")
        return
    curves = (before, "before", _BEFORE, 3), (after, "after", "#56b4e9", 1.2)
    for values, label, colour, width in (*curves, (error, "error", _ERROR, 1.2)):
        frequency, power = power_spectrum(values, valid)
        shown = np.isfinite(power) & (power > 0)
        if np.ptp(values[valid]) and shown.any():
            axes.loglog(frequency[shown], power[shown], color=colour, linewidth=width, label=label)
    if not axes.lines:
        _say(axes, "The values are constant")
        return
    axes.set(xlabel="cycles per cell", ylabel="power")
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.legend()


def power_spectrum(values: Any, valid: Any) -> tuple[Any, Any]:
    """Return frequencies in cycles a cell, and the mean power in rings around each.

    Missing values take the mean, and a Hann window hides the edges. White noise has its variance as
    power.
    """
    anomaly = np.where(valid, values - values[valid].mean(), 0)
    window = np.ones(())
    for size in values.shape:
        window = np.multiply.outer(window, np.hanning(size + 2)[1:-1])
    power = np.abs(np.fft.fftn(anomaly * window)) ** 2 / np.square(window[valid]).sum()
    grids = np.meshgrid(*map(np.fft.fftfreq, values.shape), indexing="ij", sparse=True)
    frequency = np.sqrt(sum(grid**2 for grid in grids))
    inside = (frequency > 0) & (frequency <= 0.5)
    frequency, power = frequency[inside], power[inside]
    rings = np.digitize(
        frequency, np.geomspace(1 / max(values.shape), 0.5, _SPECTRUM_RINGS, endpoint=False)
    )
    counts = np.bincount(rings)
    used = counts > 0
    return (
        np.bincount(rings, frequency)[used] / counts[used],
        np.bincount(rings, power)[used] / counts[used],
    )
