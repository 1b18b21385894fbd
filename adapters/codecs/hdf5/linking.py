"""Find the shared library that an extension module uses, on Linux, macOS and Windows."""

import ctypes
import itertools
import os
import re
import struct
from collections.abc import Iterator
from functools import cache
from pathlib import Path

_ONLY_IF_LOADED = getattr(os, "RTLD_NOLOAD", 0)
_UNIX_NAME = re.compile(rb"(lib[\w.+-]+\.(?:dylib|so[\d.]*))\0")
_PE32_PLUS = 0x20B  # Marks the headers of a 64-bit Windows binary.


@cache
def linked_library(extension: str, symbol: str) -> ctypes.CDLL:
    """Return a handle on the library from which a loaded extension module gets `symbol`.

    On Linux and macOS, the module's own handle searches all that it links. On Windows it finds
    only the module's exports, so the libraries are opened by the names under which the module
    imports them. The loader answers such a name with the copy that is already in use, wherever a
    wheel or conda has put it. A search of folders could load a second one, with its own state.
    """
    if hasattr(handle := ctypes.CDLL(extension), symbol):
        return handle
    for name in _imported_names(Path(extension).read_bytes()):
        try:
            handle = ctypes.CDLL(name.decode(), _ONLY_IF_LOADED)
        except OSError:
            continue
        if hasattr(handle, symbol):
            return handle
    raise OSError(f"cannot find {symbol} in any library that {extension} links")


def _imported_names(binary: bytes) -> list[bytes]:
    """Return the file names of the libraries that a binary links."""
    return list(_windows_imports(binary)) if binary[:2] == b"MZ" else _UNIX_NAME.findall(binary)


def _windows_imports(binary: bytes) -> Iterator[bytes]:
    """Yield the names in the import table of a Portable Executable file.

    A search for text will not do. netCDF4's wheel imports "hdf5-HASH.dll", but still holds the
    text "hdf5.dll", which is the name of h5py's copy.
    """
    (header,) = struct.unpack_from("<I", binary, 0x3C)
    section_count, optional_size = struct.unpack_from("<6xH12xH", binary, header)
    optional = header + 24
    (magic,) = struct.unpack_from("<H", binary, optional)
    (table,) = struct.unpack_from("<I", binary, optional + (120 if magic == _PE32_PLUS else 104))
    sections = [
        struct.unpack_from("<12xIII", binary, optional + optional_size + 40 * number)
        for number in range(section_count)
    ]

    def offset_of(address: int) -> int:
        """Turn an address in the loaded image into an offset in the file."""
        places = (at + address - low for low, size, at in sections if low <= address < low + size)
        return int(next(places))

    for entry in itertools.count(offset_of(table), 20) if table else ():
        (name,) = struct.unpack_from("<12xI", binary, entry)
        if not name:
            return
        start = offset_of(name)
        yield binary[start : binary.index(0, start)]
