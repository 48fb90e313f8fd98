import gzip

import pytest

from app import limits
from app.errors import Code, RackfitError
from app.reading import read_text

TEXT = "name,site\ns1,Zürich\ns2,東京\n"


def refusal(data, encoding=None):
    with pytest.raises(RackfitError) as caught:
        read_text(data, encoding)
    return caught.value


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode_needs_no_option(encoding, mark):
    assert read_text((mark + TEXT).encode(encoding)) == TEXT


@pytest.mark.parametrize("ending", ["\r\n", "\r", "\r\r\n"])
def test_line_endings_become_line_feeds(ending):
    assert read_text(TEXT.replace("\n", ending).encode()) == TEXT


@pytest.mark.parametrize(
    "text", ["Zürich Größe", "São Paulo, l’été", "Tromsø – 5 € à 20°C", "ÉCOLE 2×4 m²", "“Málaga”", "Forlì"]
)
def test_western_windows_text_is_read_with_a_warning(text):
    warnings = []
    assert read_text(f"site\n{text}".encode("cp1252"), warn=warnings.append) == f"site\n{text}"
    assert "line 2 is not UTF-8, so the file was read as Windows-1252" in warnings[0]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("Москва", "cp1251"),
        ("Łódź", "cp1250"),
        ("Wrocław", "cp1250"),
        ("Dvořák", "cp1250"),
        ("Αθήνα", "cp1253"),
        ("東京サーバー", "cp932"),
        ("北京", "gbk"),
        ("Zürich", "cp850"),
        ("Zürich", "mac_roman"),
    ],
)
def test_other_code_pages_must_be_named(text, encoding):
    data = f"site\n{text}\n".encode(encoding)
    assert refusal(data).detail.startswith("line 2: the text is not UTF-8")
    assert read_text(data, encoding) == f"site\n{text}\n"


def test_a_mix_of_utf8_and_a_code_page_is_refused():
    error = refusal("Zürich\n".encode() + "Zürich".encode("cp1252"))
    assert error.detail == "line 2: a byte on this line is not UTF-8, though other text in the file is"


def test_a_byte_order_mark_overrides_the_option():
    assert read_text(TEXT.encode("utf-16"), "cp1251") == TEXT


@pytest.mark.parametrize("encoding", ["klingon", "zlib", "punycode", "unicode_escape", "a\0b"])
def test_only_text_encodings_are_taken(encoding):
    assert "is not a text encoding" in refusal(b"a", encoding).detail


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"PK\x03\x04sheet", "save each sheet as CSV"),
        (b"some text\nand then a \0 byte", "line 2: this is not text"),
        (gzip.compress(TEXT.encode(), mtime=0)[:-9], "gzip data is damaged"),
        ("a\n\ud800b".encode("utf-16", "surrogatepass"), "line 2: the text is not valid utf-16"),
    ],
)
def test_what_is_not_text_is_refused(data, cause):
    error = refusal(data)
    assert error.code is Code.MALFORMED_DOCUMENT
    assert cause in error.detail


def test_gzip_is_inflated_up_to_the_limit(monkeypatch):
    monkeypatch.setattr(limits, "BODY_BYTES", 1000)
    assert read_text(gzip.compress(b"a" * 600) + gzip.compress(b"b" * 400)) == "a" * 600 + "b" * 400
    error = refusal(gzip.compress(b"a" * 1001))
    assert error.code is Code.BODY_TOO_LARGE
    assert "limit of 1,000 bytes" in error.detail
