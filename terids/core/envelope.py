"""The envelope of everything that terids stores or sends: kind, version, checksum, MessagePack.

Tuples are stored by position, so a change to the fields of a stored tuple needs a new version, and
a function in `migrations`. Only a field with a default may be added at the end without one.
"""

import struct
import zlib
from typing import Any, Generic, TypeVar

import msgspec
import numpy as np

from terids.core.errors import InputError
from terids.core.migrations import MIGRATIONS

Content = TypeVar("Content")

_MAGIC = b"TERIDS"
_HEADER = struct.Struct("<6s10sII")  # magic, kind, version, CRC-32 of the body
_DTYPES = frozenset({"|b1", "|i1", "|u1", "<i2", "<u2", "<i4", "<u4", "<i8", "<u8", "<f4", "<f8"})


class StoredFormat(Generic[Content]):
    """Serialises one type: any nesting of named tuples, structs, plain values and NumPy arrays."""

    def __init__(self, kind: str, version: int, content: type[Content]) -> None:
        self.kind = kind
        self.version = version
        for older in range(1, version):
            if (kind, older) not in MIGRATIONS:
                raise LookupError(f"format {kind!r} has no migration from version {older}")
        self._tag = kind.encode().ljust(10)[:10]
        self._decoder = msgspec.msgpack.Decoder(content, dec_hook=_decode_array)

    def pack(self, content: Content) -> bytes:
        body = msgspec.msgpack.encode(content, enc_hook=_encode_array)
        return _HEADER.pack(_MAGIC, self._tag, self.version, zlib.crc32(body)) + body

    def unpack(self, data: bytes | bytearray, place: str = "the state") -> Content:
        """Raises `InputError`, naming ``place``, unless the data is intact and of this format."""
        if len(data) < _HEADER.size or _HEADER.unpack_from(data)[:2] != (_MAGIC, self._tag):
            raise InputError(f"{place} is not a terids {self.kind}. Name one that terids wrote.")
        _, _, version, checksum = _HEADER.unpack_from(data)
        if version > self.version:
            raise InputError(
                f"{place} has {self.kind} format {version}, and this terids reads up to "
                f"{self.version}. Upgrade terids."
            )
        body = memoryview(data)[_HEADER.size :]
        damaged = f"{place} is damaged: {{}}. Copy or build it again."
        if version < 1 or zlib.crc32(body) != checksum:
            raise InputError(damaged.format("its checksum does not match"))
        try:
            return self._decoder.decode(self._migrated(body, version))
        except (msgspec.DecodeError, ValueError, LookupError, TypeError, RecursionError) as error:
            raise InputError(damaged.format(error)) from error

    def _migrated(self, body: memoryview, version: int) -> bytes | memoryview:
        if version == self.version:
            return body
        content = msgspec.msgpack.decode(body)
        for older in range(version, self.version):
            content = MIGRATIONS[self.kind, older](content)
        return msgspec.msgpack.encode(content)


def _encode_array(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if not isinstance(value, np.ndarray) or value.dtype.str not in _DTYPES:
        raise NotImplementedError(f"cannot pack {value!r}")
    return value.dtype.str, value.shape, np.ascontiguousarray(value).ravel().view(np.uint8).data


def _decode_array(_: type, packed: Any) -> np.ndarray:
    dtype, shape, data = packed
    if dtype not in _DTYPES:
        raise ValueError(f"unknown array type {dtype!r}")
    # The copy is aligned and writable. For any other array Numba would compile each kernel again.
    return np.frombuffer(data, dtype).reshape(shape).copy()
