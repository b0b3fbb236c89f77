"""From a file to bytes, and from bytes to text."""

import codecs
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from nightflow_drivers.errors import InputError
from nightflow_drivers.files.options import (
    Ambiguous,
    advised,
    on_line,
    over_limit,
    printable,
    quoted,
)
from nightflow_drivers.messages import at, message

MAX_FILE_BYTES = 256 * 2**20

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CYRILLIC_PAGES = ("cp1251", "cp866", "koi8-r")
_COMMON_CYRILLIC = "оеаинтсрвлкмдпуя"
_SAMPLE_BYTES = 2**18


def load_bytes(source: Path | bytes, name: str) -> bytes:
    """The file's content, out of its gzip or zip wrapping. A workbook stays as it is."""
    if isinstance(source, bytes):
        data = source
    else:
        try:
            check_size(source.stat().st_size, name)
            with source.open("rb") as file:
                data = _read_bounded(file, name)
        except OSError as error:
            raise InputError(f"{name}: cannot read it: {error.strerror}") from None
    check_size(len(data), name)
    if data.startswith((b"\x1f\x8b", b"PK\x03\x04")):
        return _unpack(data, name)
    return data


def check_size(size: int, name: str) -> None:
    if size > MAX_FILE_BYTES:
        raise over_limit(name, message("file.megabytes", "{n} MB", n=MAX_FILE_BYTES // 2**20))


def _read_bounded(file: io.BufferedIOBase, name: str) -> bytes:
    content = io.BytesIO()
    while piece := file.read(2**20):
        check_size(content.tell() + len(piece), name)
        content.write(piece)
    return content.getvalue()


def _unpack(data: bytes, name: str) -> bytes:
    import gzip
    import zipfile

    with unpacking(at(name, message("file.damaged", "it is damaged, cut short or encrypted"))):
        if data.startswith(b"\x1f\x8b"):
            # Measure first, so that refusing a zip bomb costs no memory.
            with gzip.open(io.BytesIO(data)) as file:
                check_size(file.seek(MAX_FILE_BYTES + 1), name)
                file.seek(0)
                return _read_bounded(file, name)
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_size(sum(member.file_size for member in archive.infolist()), name)
            names = [n for n in archive.namelist() if not re.search(r"/$|^__MACOSX/", n)]
            if {"[Content_Types].xml", "xl/workbook.xml", "content.xml"} & set(names):
                return data
            if len(names) != 1:
                cause = message("file.archive", "the archive holds {n} files; unpack it first")
                raise InputError(at(name, cause.format(n=len(names))))
            with archive.open(names[0]) as member:
                return _read_bounded(member, name)  # type: ignore[arg-type]


@contextmanager
def unpacking(failure: str) -> Iterator[None]:
    """Turns the many errors that a damaged archive can raise into one."""
    import lzma
    import zipfile
    import zlib

    damage = OSError, EOFError, ValueError, RuntimeError, OverflowError
    try:
        yield
    except InputError:
        raise
    except (*damage, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise InputError(advised(failure, printable(str(error)))) from None


def decode_text(data: bytes, name: str, encoding: str | None = None) -> str:
    """The text of a file, by its byte-order mark, else `encoding`, else detection."""
    return decode(data, name, encoding)[0]


def editor_text(data: bytes | str, name: str) -> str:
    """A file typed in any editor, with plain line ends and no marks at its ends."""
    text = decode_text(data, name) if isinstance(data, bytes) else data
    return text.removeprefix("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def decode(data: bytes, name: str, encoding: str | None) -> tuple[str, str]:
    """The text, and the encoding that gave it."""
    marked = next((codec for mark, codec in _MARKS if data.startswith(mark)), None)
    if data.startswith(codecs.BOM_UTF8):
        data, encoding = data[3:], None
    encoding = marked or encoding or _unmarked_utf16(data)
    if encoding is None:
        if re.search(rb"[\x01-\x08\x0e-\x19]", data[:4096]) or data.startswith(b"%PDF"):
            raise InputError(at(name, message("file.binary", "it is neither text nor a workbook")))
        try:
            return data.decode(), "utf-8"
        except UnicodeDecodeError:
            return _decode_legacy(data)
    try:
        return data.decode(encoding).removeprefix("\ufeff"), encoding
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        if marked:
            cause = message("file.text_damaged", "not {name} text; it is damaged or cut short")
            what: str = cause.format(name=encoding)
        else:
            cause = message("file.not_encoding", "not {name} text")
            what = advised(cause.format(name=encoding), "give the right one with --encoding")
        raise Ambiguous(at(name, on_line(line, what)), "encoding") from None
    except (LookupError, ValueError):
        cause = message("file.no_encoding", "{name} is not a text encoding", name=quoted(encoding))
        raise Ambiguous(advised(cause, "try --encoding cp1251 or cp1252"), "encoding") from None


def _unmarked_utf16(data: bytes) -> str | None:
    even, odd = data[0:2000:2], data[1:2000:2]
    if odd.count(0) > len(odd) / 2 and even.count(0) < len(even) / 10:
        return "utf-16-le"
    if even.count(0) > len(even) / 2 and odd.count(0) < len(odd) / 10:
        return "utf-16-be"
    return None


def _decode_legacy(data: bytes) -> tuple[str, str]:
    start = max(re.search(rb"[\x80-\xff]|$", data).start() - 1, 0)  # type: ignore[union-attr]
    sample = data[start : start + _SAMPLE_BYTES]
    as_utf8 = sample.decode("utf-8", "surrogateescape")
    invalid = len(re.findall("[\udc80-\udcff]", as_utf8))
    if len(re.findall("[^\0-\x7f\udc80-\udcff]", as_utf8)) >= invalid:
        # UTF-8 that was edited on Windows.
        repairs = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
        return data.decode("utf-8", "surrogateescape").translate(repairs), "cp1252 in utf-8"
    page = _code_page(sample)
    return data.decode(page, "replace"), page


def _code_page(sample: bytes) -> str:
    """Cyrillic words are all high bytes; a Western accent sits among ASCII letters.

    Statistical detectors need more prose than a header row has.
    """
    words = set(re.findall(rb"[A-Za-z\x80-\xff]+", sample))
    high = [word for word in words if re.fullmatch(rb"[\x80-\xff]*[\xc0-\xff][\x80-\xff]*", word)]
    mixed = [word for word in words if not word.isascii() and re.search(rb"[A-Za-z]", word)]
    if sum(map(len, high)) <= sum(byte > 127 for word in mixed for byte in word):
        return "cp1252"

    def common_letters(page: str) -> float:
        letters = Counter(b" ".join(words).decode(page, "replace"))
        return sum(letters[c] + 0.8 * letters[c.upper()] for c in _COMMON_CYRILLIC)

    best = max(_CYRILLIC_PAGES, key=common_letters)
    return best if common_letters(best) > 1.25 * common_letters("cp1251") + 2 else "cp1251"
