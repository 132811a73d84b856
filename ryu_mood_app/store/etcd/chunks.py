"""Stores values too large for one request: chunks first, then one small manifest that points at them."""

from __future__ import annotations

import secrets
import zlib

from msgspec import Struct, field

from ryu_mood_app.store.base import RunBlocking
from ryu_mood_app.store.etcd.gateway import Gateway

_CHUNK_BYTES = 512 * 1024  # a third of etcd's default limit on a request
_OFFLOAD_BYTES = 256 * 1024


class Manifest(Struct, frozen=True, omit_defaults=True):
    size: int
    inline: bytes = b""
    folder: str = ""
    chunks: int = field(default=0, name="pieces")


class ChunksGone(Exception):
    """A newer snapshot or report has replaced what was being read."""


class ChunkStore:
    def __init__(self, etcd: Gateway, run_blocking: RunBlocking) -> None:
        self._etcd = etcd
        self._run_blocking = run_blocking

    def send(self, data: bytes, folder: str, *, inline_up_to: int = 0, lease: int = 0) -> Manifest:
        large = len(data) > _OFFLOAD_BYTES
        packed = self._run_blocking(lambda: zlib.compress(data, 1)) if large else zlib.compress(data, 1)
        if len(packed) <= inline_up_to:
            return Manifest(len(data), inline=packed)
        folder = f"{folder}{secrets.token_hex(8)}/"
        starts = range(0, len(packed), _CHUNK_BYTES)
        for number, start in enumerate(starts):
            self._etcd.txn(self._etcd.put(f"{folder}{number}", packed[start : start + _CHUNK_BYTES], lease))
        return Manifest(len(data), folder=folder, chunks=len(starts))

    def fetch(self, manifest: Manifest) -> bytes:
        """Raises `ChunksGone`, and `ValueError` on damaged data."""
        chunks = [manifest.inline]
        for number in range(manifest.chunks):
            key = f"{manifest.folder}{number}"
            (found,) = self._etcd.txn(self._etcd.get(key)).ranges
            if not found:
                raise ChunksGone(key)
            chunks.append(found[key].data)
        try:
            return zlib.decompress(b"".join(chunks))
        except zlib.error as error:
            raise ValueError(str(error)) from None
