"""A tree of state as bytes: versioned, checksummed, compressed and never pickle.

Layout: the magic bytes, the format's version (2 bytes), the SHA-256 of the rest, and a zstd frame.
The frame holds the length of a JSON tree (8 bytes), the tree, and the blobs that it points into:
arrays as raw little-endian values and frames as Arrow IPC. Integers are big-endian.
"""

import hashlib
import json
import struct
from collections import deque
from typing import Any

import numpy as np
import polars as pl
import zstandard

from engine.base.errors import InputError
from engine.base.state import State

# The version of all that riskfeed stores. Raising it takes a migration: see docs/extending.md.
VERSION = 2
_MAGIC = b"RISKFEED"
_HEADER = struct.Struct(">8sH32s")
_LENGTH = struct.Struct(">Q")
_JOINED_BYTES = 1 << 20


class CorruptState(InputError):
    """The error for stored state that is damaged or cut short. An earlier generation may still serve."""


class NewerVersion(InputError):
    """The error for stored state that a later release of riskfeed wrote."""


def check_version(what: str, version: int) -> None:
    """Raise `NewerVersion` if this release cannot read `what`, which was stored with this version."""
    if version > VERSION:
        raise NewerVersion(
            f"the {what} has version {version}, and this riskfeed reads up to version {VERSION}: "
            "upgrade riskfeed to the release that wrote it, or a later one"
        )


class StateCopy:
    """A copy of a state, which can be packed while the original goes on changing.

    Making the copy is quick. Packing it is slow, and may be left to another thread.
    """

    def __init__(self, state: State) -> None:
        self._blobs: deque[memoryview | bytearray] = deque()
        self._size = 0
        self._spans: dict[int, list[int]] = {}  # an array that the tree holds twice is stored once
        tree = json.dumps(self._flatten(state)).encode()
        self._blobs.appendleft(memoryview(_LENGTH.pack(len(tree)) + tree))
        self._size += len(self._blobs[0])

    def pack(self) -> bytes:
        """Return the state as bytes. Call this only once: the copy is freed as it is packed."""
        compressor = zstandard.ZstdCompressor(level=1).compressobj(self._size)
        parts, digest = [], hashlib.sha256()
        while self._blobs:
            parts.append(compressor.compress(self._blobs.popleft()))
        parts.append(compressor.flush())
        for part in parts:
            digest.update(part)
        return b"".join([_HEADER.pack(_MAGIC, VERSION, digest.digest()), *parts])

    def _flatten(self, node: Any) -> Any:
        # Every container is tagged, so that no symbol's name can be mistaken for a tag.
        if isinstance(node, dict):
            if not all(isinstance(key, str) for key in node):
                raise TypeError("the keys of state are text")
            return {"map": {key: self._flatten(value) for key, value in node.items()}}
        if isinstance(node, list | tuple):
            return [self._flatten(value) for value in node]
        if isinstance(node, np.ndarray):
            if node.dtype.hasobject:
                raise TypeError("state holds no arrays of objects")
            dtype = node.dtype.newbyteorder("<")
            if id(node) not in self._spans:
                # Copied by NumPy, which asks for huge pages: most of a large copy's time is page faults.
                self._spans[id(node)] = self._keep(node.astype(dtype, "C").reshape(-1).view(np.uint8).data)
            return {"array": self._spans[id(node)], "dtype": dtype.str, "shape": node.shape}
        if isinstance(node, pl.DataFrame):
            return {"frame": self._keep(node.rechunk().write_ipc_stream(None).getbuffer())}
        return node.item() if isinstance(node, np.generic) else node

    def _keep(self, blob: memoryview) -> list[int]:
        # Small blobs are joined: each call of the compressor must win the interpreter lock back.
        last = self._blobs[-1] if self._blobs else None
        if isinstance(last, bytearray) and len(last) + len(blob) < _JOINED_BYTES:
            last += blob
        else:
            self._blobs.append(bytearray(blob) if len(blob) < _JOINED_BYTES else blob)
        self._size += len(blob)
        return [self._size - len(blob), self._size]


def pack(state: State) -> bytes:
    return StateCopy(state).pack()


def unpack(data: bytes) -> State:
    """Return the state that `pack` stored, or raise `CorruptState` or `NewerVersion`."""
    if len(data) < _HEADER.size or not data.startswith(_MAGIC):
        raise CorruptState("not riskfeed state")
    _, version, checksum = _HEADER.unpack_from(data)
    body = memoryview(data)[_HEADER.size :]
    if hashlib.sha256(body).digest() != checksum:
        raise CorruptState("the state is damaged or cut short: its checksum does not match")
    check_version("stored state", version)
    plain = memoryview(zstandard.decompress(body))
    tree_end = _LENGTH.size + _LENGTH.unpack_from(plain)[0]
    return _rebuild(json.loads(bytes(plain[_LENGTH.size : tree_end])), plain[tree_end:])


def _rebuild(node: Any, blobs: memoryview) -> Any:
    if isinstance(node, list):
        return [_rebuild(value, blobs) for value in node]
    if not isinstance(node, dict):
        return node
    if "map" in node:
        return {key: _rebuild(value, blobs) for key, value in node["map"].items()}
    if "array" in node:
        return np.frombuffer(blobs[slice(*node["array"])], node["dtype"]).reshape(node["shape"]).copy()
    return pl.read_ipc_stream(bytes(blobs[slice(*node["frame"])]))
