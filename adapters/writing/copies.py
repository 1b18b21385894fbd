"""Pass stored chunks through to a copy, where coding their values again would gain nothing.

It would often lose: what the wavelet method decoded is several times larger once it is coded again.
A chunk that passes decodes to exactly the values that were to be written, so it keeps any bound.
"""

from typing import Any, NamedTuple, Self

import sciencecodec
from sciencecodec import Settings
from sciencecodec.interface import (
    BOUNDS,
    FLOOR,
    check_sums,
    errors_of_rounding,
    method_named,
)

from ..codecs.configuration import Configuration
from ..datasets.chunking import Chunking, Sizes, replan
from ..datasets.model import Region, Variable
from ..datasets.origin import Origin
from ..datasets.regions import (
    corner_of,
    padded,
    shape_of,
    split_region,
    whole_region,
    within,
)

_WAYS_OF_CODING = ("pack_histogram", "channel_axis", "color_transform", "rdls")


def plan_copy(
    variable: Variable, new: Settings, moves: bool, chunks: Sizes | None, shards: Sizes | None
) -> Chunking | None:
    """Return a chunk plan with the chunks of the variable's origin, if those may pass through.

    `moves` says whether the `new` settings may move values that have the variable's record.
    """
    origin, dtype = variable.origin, variable.dtype
    if not (origin and dtype.kind in "biufc" and dtype.isnative):
        return None
    old = origin.settings
    suits = (
        (not moves or _agree(old, new, (*BOUNDS, FLOOR, "keep_order")))
        and (
            old.method == new.method
            or (new.method == "auto" and method_named(old.method).is_automatic)
        )
        and (old.effort == new.effort or (old.effort, new.effort) == ("max", "default"))
        and _agree(old, new, _WAYS_OF_CODING)
    )
    return replan(variable, origin.chunks, chunks, shards) if suits else None


def _agree(first: Settings, second: Settings, names: tuple[str, ...]) -> bool:
    return all(getattr(first, name) == getattr(second, name) for name in names)


class Copier(NamedTuple):
    """Makes a block's chunks for a `plan_copy`: the origin's own where they suit, or new ones.

    `fill` and `codec` are the destination's.
    """

    source: Variable | None  # To read from, if tasks are not given the values.
    origin: Origin
    chunks: tuple[int, ...]
    fill: Any  # In the stored dtype.
    codec: Configuration

    @classmethod
    def of(
        cls, variable: Variable, chunks: tuple[int, ...], fill: Any, codec: Configuration
    ) -> Self:
        """Return the copier for a variable that has an origin."""
        assert variable.origin
        is_origin = variable.data is variable.origin.values
        source = Variable(variable.path, variable.dims, variable.data, {}) if is_origin else None
        return cls(source, variable.origin, chunks, fill, codec)

    @property
    def needs_values(self) -> bool:
        """Whether the values may differ from the origin's. If not, chunks pass undecoded."""
        return self.source is None

    def __call__(self, region: Region, values: Any) -> list[tuple[Region, bytes]]:
        chunks = []
        for part in split_region(region, self.chunks):
            own = None if self.source else values[within(part, region)]
            if (data := self._passing(corner_of(part), part, own)) is None:
                own = self.source.read(part) if self.source else own
                data = self.codec.encode(padded(own, self.chunks, self.fill))
            chunks.append((part, data))
        return chunks

    def _passing(self, corner: tuple[int, ...], part: Region, values: Any) -> bytes | None:
        """Return the origin's chunk, if it is whole, suits the destination and holds `values`."""
        shape = shape_of(part)
        # The padding of a chunk at the edge shows once its array grows.
        if shape != self.chunks and not _same_bits(self.origin.fill, self.fill):
            return None
        try:
            data = self.origin.read(corner)
            if data is None or not self._suits(sciencecodec.inspect(data)):
                return None
            if values is None:
                check_sums(data)
            elif not _same_bits(sciencecodec.decompress(data)[whole_region(shape)], values):
                return None
        except (OSError, sciencecodec.CorruptDataError):
            return None  # If the values are yet to be read from there, that will name the damage.
        return data

    def _suits(self, chunk: sciencecodec.ChunkInfo) -> bool:
        """Whether a chunk's own header suits the destination.

        An array's chunks can differ from its settings, if they passed through to it.
        """
        new, errors = self.codec.settings, (chunk.abs_error, chunk.rel_error, chunk.abs_floor)
        asked = new.abs_error, new.rel_error, new.abs_floor
        if new.keep_bits is not None:
            asked = None, *errors_of_rounding(new.keep_bits, self.fill.dtype)
        return (
            (chunk.dtype, chunk.shape) == (self.fill.dtype, self.chunks)
            and (new.method != "auto" or new.write_once or method_named(chunk.method).is_automatic)
            and (not any(asked) or errors == asked)
        )


def _same_bits(first: Any, second: Any) -> bool:
    return bool(first.dtype == second.dtype and first.tobytes() == second.tobytes())
