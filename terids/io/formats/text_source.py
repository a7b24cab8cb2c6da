"""Detects the encoding of a text, and converts the text to UTF-8.

Bytes that cannot be decoded come out as invalid UTF-8, so that only their row is rejected.
"""

import codecs
import re
import struct
import warnings
from collections.abc import Iterator

import pyarrow as pa

from terids.core.errors import InputError, InputWarning
from terids.io.formats.byte_source import ByteSource
from terids.io.limits import MAX_ROW_BYTES, in_mebibytes

UNDECODABLE = "it has bytes that are not {} (see --encoding)"

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_LATIN_PAGES = ("cp1252", "cp1250", "cp850", "mac-roman")
_OTHER_PAGES = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "cp949", "cp950", "gbk"]
_SAMPLE_BYTES = 1 << 16
_ASCII = bytes(range(128))
_ESCAPE = "terids.escape"

codecs.register_error(_ESCAPE, lambda error: ("\udcff", error.end))


class TextSource:
    """The content of a text file, whatever its encoding and line ends."""

    def __init__(self, content: ByteSource, encoding: str | None = None) -> None:
        self.content = content
        self.place = content.place
        head = next(content.buffers(peek=True))
        self._bom = next(filter(head.startswith, _BYTE_ORDER_MARKS), b"")
        self.encoding = _BYTE_ORDER_MARKS.get(self._bom) or _detect_encoding(
            content, head, encoding
        )

    def buffers(self, *, peek: bool = False) -> Iterator[bytes]:
        """The text as UTF-8, in buffers that may end in the middle of a line or character."""
        buffers = self.content.buffers(peek=peek)
        decoder = codecs.getincrementaldecoder(self.encoding)(_ESCAPE)
        for number, data in enumerate(buffers):
            data = data if number else data.removeprefix(self._bom)
            yield data if self.encoding == "utf-8" else _utf8(decoder.decode(data))
        yield _utf8(decoder.decode(b"", final=True))

    def blocks(self, *, peek: bool = False) -> Iterator[bytes]:
        """The text as UTF-8, in blocks of whole lines that each end in a line feed."""
        rest, after_return = bytearray(), False
        for data in filter(None, self.buffers(peek=peek)):
            data = data.removeprefix(b"\n") if after_return else data
            after_return = data.endswith(b"\r")
            if b"\r" in data:
                data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            if end := data.rfind(b"\n") + 1:
                yield b"".join([rest, memoryview(data)[:end]])
                rest.clear()
            rest += data[end:]
            if len(rest) > MAX_ROW_BYTES:
                raise InputError(
                    f"{self.place} has a line of over {in_mebibytes(MAX_ROW_BYTES)}, which is the "
                    f"limit for a row. It begins {rest[:40].decode(errors='replace')!r}."
                )
        if rest:
            yield bytes(rest + b"\n")


def check_encoding(name: str) -> str:
    """The standard name of an encoding that a user gave."""
    try:
        codecs.decode(b"", name)
        b"\xff".decode(name, _ESCAPE)
    except (LookupError, ValueError, TypeError) as error:
        raise InputError(
            f"encoding cannot be {name!r}. Name one such as utf-8, cp1252 or shift-jis."
        ) from error
    return codecs.lookup(name).name.removesuffix("-sig")


def _utf8(text: str) -> bytes:
    return text.encode(errors="surrogatepass")


def _detect_encoding(content: ByteSource, head: bytes, given: str | None) -> str:
    """The encoding of a text without a byte-order mark.

    A file of valid UTF-8 is read as UTF-8 even if another encoding is given, since one
    ``--encoding`` serves all the files of a run.
    """
    given = given and check_encoding(given)
    even, odd = head[:256:2].count(0), head[1:256:2].count(0)
    if given in ("utf-16", "utf-32"):
        return f"{given}-{'be' if even > odd else 'le'}" if even + odd else "utf-8"
    if not given and max(even, odd) > 4 * min(even, odd) + len(head[:256]) // 16:
        return "utf-16-be" if even > odd else "utf-16-le"
    if content.is_pipe or given == "utf-8" or (given and (even + odd or b"\x1b" in head)):
        return given or "utf-8"
    if b"\0\0" in head[:256]:
        raise InputError(f"{content.place} is not text, Parquet or xlsx. Save it as one of those.")
    if _is_utf8_file(content, tolerant=not given):
        return "utf-8"
    if given:
        return given
    guess = _code_page(content)
    warnings.warn(
        f"{content.place} is not UTF-8, so it is read as {guess}. If that is wrong, name its "
        "encoding with --encoding.",
        InputWarning,
        stacklevel=2,
    )
    return guess


def _is_utf8_file(content: ByteSource, tolerant: bool) -> bool:
    """Whether the whole file is valid UTF-8 or, if ``tolerant``, 90% of its non-ASCII bytes are."""
    if all(map(is_utf8, _whole_characters(content.buffers()))):
        return True
    if not tolerant:
        return False
    beyond_ascii = invalid = 0
    for data in content.buffers():
        beyond_ascii += len(data.translate(None, _ASCII))
        invalid += len(data) - len(data.decode(errors="ignore").encode())
    return 10 * invalid <= beyond_ascii


def _whole_characters(buffers: Iterator[bytes]) -> Iterator[bytes]:
    """Regroup buffers of UTF-8 so that none ends inside a character."""
    rest = b""
    for data in buffers:
        data = rest + data
        cut = re.search(rb"(?:[\xc0-\xff][\x80-\xbf]{0,3})?\Z", data[-4:])
        rest = cut[0] if cut else b""
        yield data.removesuffix(rest)
    yield rest


def is_utf8(utf8: bytes | memoryview) -> bool:
    """Whether bytes are valid UTF-8. Arrow checks several times as fast as Python decodes."""
    ends = pa.py_buffer(struct.pack("=2i", 0, len(utf8)))
    try:
        pa.StringArray.from_buffers(1, ends, pa.py_buffer(utf8)).validate(full=True)
    except pa.ArrowInvalid:
        return False
    return True


def _code_page(content: ByteSource) -> str:
    """The likeliest code page: the Western one, unless another fits the text clearly better."""
    sample, used = bytearray(), set[int]()
    for data in content.buffers():
        used.update(data.translate(None, _ASCII))
        if len(sample) < _SAMPLE_BYTES:
            words = [word for word in re.split(rb'[\s,;"]', data) if not word.isascii()]
            sample += b" ".join(words)[:_SAMPLE_BYTES] + b" "
    in_runs = b"".join(re.findall(rb"(?:[\x81-\xff][\x40-\xff]){2,}", sample))
    if len(in_runs.translate(None, _ASCII)) > max(6, len(sample.translate(None, _ASCII)) / 2):
        from charset_normalizer import from_bytes

        if best := from_bytes(bytes(sample), cp_isolation=_OTHER_PAGES).best():
            return best.encoding
    western = "latin-1" if "\ufffd" in bytes(used).decode("cp1252", "replace") else "cp1252"
    oddities = {page: _count_oddities(sample.decode(page, "replace")) for page in _LATIN_PAGES}
    best_page = min(oddities, key=oddities.__getitem__)
    is_clear = oddities["cp1252"] > 2 * oddities[best_page] + 1 + sample.count(b" ") / 20
    return best_page if is_clear else western


def _count_oddities(text: str) -> int:
    """Count signs of a wrong code page: bad bytes, and non-ASCII symbols or capitals in words.

    Only a symbol or capital between two lower-case letters counts.
    """
    inside = re.findall(r"(?<=[a-z])[^\0-\x7f’´–—…·\xa0\xad](?=[a-z])", text)
    return sum(not character.islower() for character in inside) + text.count("\ufffd")
