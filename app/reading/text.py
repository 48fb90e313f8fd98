"""The one place where bytes become text."""

import codecs
import gzip
import io
import zlib
from collections.abc import Callable

from app import limits
from app.errors import Code
from app.reading.code_pages import read_code_page
from app.reading.refusals import unreadable

_GZIP = b"\x1f\x8b"
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_BYTE_ORDER_MARKS = {  # UTF-32 first: its little-endian mark begins with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
# Python decodes these too, but no file is saved in them, and some are slow or yield lone surrogates.
_NOT_FOR_FILES = {"idna", "punycode", "raw-unicode-escape", "unicode-escape", "undefined", "utf-7"}
_DOS_END_OF_FILE = "\x1a"
_SAMPLE_BYTES = 4096
_INFLATE_BYTES = 1 << 20


def read_text(data: bytes, encoding: str | None = None, warn: Callable[[str], None] | None = None) -> str:
    """Inflate and decode, with every line ending in a line feed.

    A byte-order mark overrides `encoding`. `warn` hears of a code page that was assumed.
    """
    if data.startswith(_GZIP):
        data = _inflate(data)
    if data.startswith(_WORKBOOKS):
        raise unreadable("this is a workbook or a zip archive; unpack it, or save each sheet as CSV or .xlsx")
    text = _decode(data, encoding, warn).lstrip("\ufeff").rstrip(_DOS_END_OF_FILE)
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        raise unreadable("this is not text: it holds a zero byte", text.count("\n", 0, text.index("\0")) + 1)
    return text


def _inflate(data: bytes) -> bytes:
    inflated = io.BytesIO()
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
            while chunk := stream.read(_INFLATE_BYTES):
                inflated.write(chunk)
                if inflated.tell() > limits.BODY_BYTES:
                    cause = f"after gzip, the size is past the limit of {limits.BODY_BYTES:,} bytes"
                    raise unreadable(cause, code=Code.BODY_TOO_LARGE)
    except (OSError, EOFError, zlib.error) as error:
        raise unreadable(f"the gzip data is damaged or cut short ({error})") from None
    return inflated.getvalue()


def _decode(data: bytes, encoding: str | None, warn: Callable[[str], None] | None) -> str:
    named = _codec_name(encoding) if encoding else None
    marked = next((name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), None)
    known = marked or named or _wide_encoding(data)
    try:
        return data.decode(known or "utf-8")
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(known or "utf-8", "replace").count("\n") + 1
        if known:
            raise unreadable(f"the text is not valid {known} ({error.reason})", line) from None
    return read_code_page(data, line, warn)


def _codec_name(encoding: str) -> str:
    try:
        name = codecs.lookup(encoding).name
        if name not in _NOT_FOR_FILES:
            "a".encode(name)  # refuses codecs that are not for text, such as zlib
            return name
    except (LookupError, ValueError):
        pass
    cause = f"{encoding[:40]!r} is not a text encoding; use one such as utf-8, cp1250 or shift_jis"
    raise unreadable(cause, code=Code.INVALID_INPUT)


def _wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32 without a mark, known by where the zero bytes of its ASCII characters fall."""
    sample = data[:_SAMPLE_BYTES]
    zeros = [sample[offset::4].count(0) > len(sample) / 16 for offset in range(4)]
    match zeros:
        case [False, _, True, True]:
            return "utf-32-le"
        case [True, True, _, False]:
            return "utf-32-be"
        case [False, True, False, True]:
            return "utf-16-le"
        case [True, False, True, False]:
            return "utf-16-be"
    return None
