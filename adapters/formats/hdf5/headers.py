"""Find a compact dataset's values, which lie in its object header. HDF5 has no call for that.

The layouts are those of "Data Object Headers" in the HDF5 File Format Specification.
"""

import struct
from typing import IO, Any

from h5py import h5o

_LAYOUT, _CONTINUATION = 0x08, 0x10  # Types of message.
_SIGNATURE = b"OHDR"  # Of a header of version 2. Version 1 has none.
_WIDTH_OF_SIZE, _HAS_ORDER, _HAS_LIMITS, _HAS_TIMES = 0x03, 0x04, 0x10, 0x20  # Its flags.
_COMPACT = 0  # A class of layout.


def compact_offset(dataset: Any, raw: IO[bytes]) -> int | None:
    """Return where a compact dataset's values start in the file `raw`, if its header tells."""
    base = dataset.file.userblock_size  # Addresses count from its end.
    address_width, length_width = dataset.file.id.get_create_plist().get_sizes()
    raw.seek(header := base + h5o.get_info(dataset.id).addr)
    prefix = raw.read(40)
    if prefix.startswith(_SIGNATURE):
        flags = prefix[5]
        at = 6 + 16 * bool(flags & _HAS_TIMES) + 4 * bool(flags & _HAS_LIMITS)
        end = at + (1 << (flags & _WIDTH_OF_SIZE))
        blocks = [(header + end, _number(prefix[at:end]))]
        head = struct.Struct("<BH3x" if flags & _HAS_ORDER else "<BHx")
        margin = 4  # A further block has a signature before its messages, and a checksum after.
    else:
        blocks, head, margin = [(header + 16, _number(prefix[8:12]))], struct.Struct("<HH4x"), 0
    while blocks:
        start, length = blocks.pop()
        raw.seek(start)
        block, at = raw.read(length), 0
        while at + head.size <= len(block):
            kind, size = head.unpack_from(block, at)
            at += head.size
            body = block[at : at + size]
            if kind == _LAYOUT:
                version, layout, nbytes = struct.unpack_from("<BBH", body)
                is_known = version >= 3 and layout == _COMPACT and nbytes == dataset.nbytes
                return start + at + 4 if is_known else None
            if kind == _CONTINUATION:
                address, extent = body[:address_width], body[address_width:][:length_width]
                blocks.append((base + _number(address) + margin, _number(extent) - 2 * margin))
            at += size
    return None


def _number(data: bytes) -> int:
    return int.from_bytes(data, "little")
