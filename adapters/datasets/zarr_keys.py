"""The keys of a zarr store: the names of its metadata documents, chunks and digests.

They lie below `formats/`, because code that handles any source or destination must recognise a
store too.
"""

import os
import posixpath
from typing import Any

ZARR_JSON = "zarr.json"  # The one document of a node in zarr format 3.
ZMETADATA, ZGROUP, ZARRAY, ZATTRS = ".zmetadata", ".zgroup", ".zarray", ".zattrs"
FORMAT_2_DOCUMENTS = (ZMETADATA, ZGROUP, ZARRAY, ZATTRS)
ZARR_DOCUMENTS = (ZARR_JSON, *FORMAT_2_DOCUMENTS)  # In the order in which a reader opens them.
DIGEST_FOLDER = ".digest"  # Beside an array's chunks.
CHUNK_KEY = r"c(/\d+)*|\d+(\.\d+)*"  # Matches the default keys of formats 3 and 2.


def key_of(array: Any, place: tuple[int, ...]) -> str:
    """Return the key, within a zarr array, of the chunk or shard at an index of its grid."""
    return str(array.metadata.encode_chunk_key(place))


def is_document(key: str) -> bool:
    """Whether a key is that of a metadata document."""
    return posixpath.basename(key) in ZARR_DOCUMENTS


def has_documents(folder: str | os.PathLike[str]) -> bool:
    """Whether a local folder has the metadata of a zarr group or array."""
    return any(os.path.exists(os.path.join(folder, name)) for name in ZARR_DOCUMENTS)


def opening_last(key: str) -> tuple[int, int]:
    """Return a sort key that puts a document after all that a reader would reach through it."""
    return -key.count("/"), -ZARR_DOCUMENTS.index(posixpath.basename(key))
