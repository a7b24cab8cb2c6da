"""Our own parsers return a result or raise their one kind of error, whatever the input."""

import contextlib
import gzip
import struct
import zlib
from typing import NamedTuple

import msgspec
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from support.files import read, save
from terids.core.envelope import StoredFormat
from terids.core.errors import InputError
from terids.core.ragged import Texts
from terids.core.window_span import parse_window
from terids.evaluation.truth.reading import read_truth
from terids.evaluation.truth.streams import StreamHints
from terids.io.read_options import ReadOptions
from terids.io.sources import parse_sources
from terids.text.times import TimeParser

pytestmark = pytest.mark.filterwarnings("ignore::terids.core.errors.InputWarning")
many = settings(max_examples=200)


def made_of(*parts):
    return st.lists(st.sampled_from(parts) | st.text(max_size=2), max_size=12).map("".join)


@many
@given(
    st.lists(made_of("a", "=", "-", "/", ".", "~/", "kafka://", ".gz", "\0", "\udcff", "x" * 300))
)
def test_sources(arguments):
    with contextlib.suppress(InputError):
        sources = parse_sources(arguments)
        assert len(sources) == len(arguments)
        assert all(source.name and source.location and source.kind for source in sources)


@many
@given(made_of("1", "0", "9" * 9, ".", "ms", "s", "d", " ", "-", "e", "all"))
def test_durations(text):
    with contextlib.suppress(InputError):
        span = parse_window(text)
        assert span.kind == "all" or 0 < span.size <= 2**60


@many
@given(
    made_of("2024", "01", "13", "9" * 9, "-", "/", ".", ":", " ", "T", "Z", "+", "e", "Mar", "pm")
)
@example("1 Mar 2024 10:00 +99:00")
@example("0001-01-01T00:00+23:00")
@example("1e999999999")
def test_times(text):
    times, errors = TimeParser().read_all(Texts.of([text]))
    assert abs(times[0]) < 2**58
    assert all("time" in str(error) for error in errors.values())


@many
@given(made_of("%", "d", "Y", "z", "s", "-", "utf", "16", "idna", "punycode", "rot13", "\0"))
def test_read_options(tmp_path, text):
    path = save(tmp_path, b"id,at,x\n1,1970-01-01,\xe9\n")
    for name in ("encoding", "delimiter", "time_format"):
        with contextlib.suppress(InputError):
            assert len(read(path, {name: text}, time="at").records) <= 1


FILE_PARTS = [
    b"id",
    b"x",
    b"1",
    b",",
    b";",
    b"\n",
    b"\r",
    b'"',
    b"#",
    b" ",
    b"sep=",
    b"\0",
    b"\xff\xfe",
]
JSON_PARTS = [b'{"id":1,"x":', b"{", b"}", b"[", b"]", b'"\\ud800"', b":", b"1e999", b"\xe9"]
FILES = st.lists(st.sampled_from(FILE_PARTS + JSON_PARTS), max_size=25).map(b"".join)


@many
@given(
    st.sampled_from([b"", b"id,x\n", b'{"id":1,"x":1}\n', b"PAR1", b"\x1f\x8b"]),
    FILES,
    st.booleans(),
)
def test_files(tmp_path, start, rest, packed):
    path = save(tmp_path, gzip.compress(start + rest) if packed else start + rest)
    with contextlib.suppress(InputError):
        assert all(record[0] for record in read(path).records)
    with contextlib.suppress(InputError):
        truth = read_truth(str(path), StreamHints({"a": {"1"}, "b": {"1", "x"}}), ReadOptions())
        assert all(one < other for one, other in truth.pairs)


class Stored(NamedTuple):
    name: str
    arrays: list[np.ndarray]


FORMAT = StoredFormat("fuzzed", 1, Stored)
PACKED = FORMAT.pack(Stored("x", [np.arange(6).reshape(2, 3)]))
HEAD_BYTES = 24
VALUES = st.recursive(
    st.none()
    | st.integers(-(2**63), 2**63)
    | st.binary(max_size=8)
    | st.sampled_from(["<i8", "|u1", "O"]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.just("a"), inner),
)


def unpack_with_a_right_checksum(body):
    with contextlib.suppress(InputError):
        stored = FORMAT.unpack(
            PACKED[: HEAD_BYTES - 4] + struct.pack("<I", zlib.crc32(body)) + body
        )
        assert sum(array.nbytes for array in stored.arrays) <= len(body)


def test_any_damage_to_packed_data_is_noticed():
    for at in range(len(PACKED)):
        for damaged in (PACKED[:at], PACKED[:at] + bytes([PACKED[at] ^ 1]) + PACKED[at + 1 :]):
            with pytest.raises(InputError):
                FORMAT.unpack(damaged)


@many
@given(st.integers(HEAD_BYTES, len(PACKED)), st.binary(max_size=6), st.integers(0, 6))
@example(HEAD_BYTES + 3, b"\xdd\xff\xff\xff\xff", 1)  # a list that claims four billion items
def test_forged_bytes(at, inserted, removed):
    unpack_with_a_right_checksum(PACKED[HEAD_BYTES:at] + inserted + PACKED[at + removed :])


@many
@given(st.tuples(VALUES, VALUES, VALUES) | VALUES)
def test_forged_arrays(array):
    unpack_with_a_right_checksum(msgspec.msgpack.encode(["x", [array]]))
