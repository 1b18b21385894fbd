"""What our codecs of zarr format 3 share, if they give bytes."""

import asyncio
from typing import Any


class ThreadedCodec:
    """Codes each chunk in a thread. zarr has one event loop, so only threads let chunks overlap."""

    is_fixed_size = False
    _encode_sync: Any
    _decode_sync: Any

    def compute_encoded_size(self, input_byte_length: int, chunk_spec: Any) -> int:
        raise NotImplementedError("a chunk's size depends on its values")

    async def _encode_single(self, chunk_data: Any, chunk_spec: Any) -> Any:
        return await asyncio.to_thread(self._encode_sync, chunk_data, chunk_spec)

    async def _decode_single(self, chunk_data: Any, chunk_spec: Any) -> Any:
        return await asyncio.to_thread(self._decode_sync, chunk_data, chunk_spec)
