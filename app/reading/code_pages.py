"""Text that is not Unicode: taken as Western Windows text if it reads as such, and refused if not.

Nothing in a file names its code page, and statistical detectors misread the few accented names of a
mostly ASCII file. So a detector only supplies the hint in the error.
"""

import re
from collections.abc import Callable
from functools import lru_cache
from string import ascii_letters

import charset_normalizer

from app.reading.refusals import unreadable

# Kept apart because Czech or Turkish text, misread, mixes the letters of these in one word.
_ALPHABETS = [
    set("àáâãäçèéêëìíîïñòóôõöœùúûüÿß"),  # the Romance languages, Dutch and German
    set("åäöæøéü"),  # Danish, Finnish, Norwegian and Swedish
    set("áðéíóúýþæö"),  # Icelandic
]
_SIGNS = "€£¥¢§©®™°±²³µ×÷«»“”„‘’–—…•·¿¡ºª½¼¾´\xa0\xad"
_SIGNS_WITHIN_WORDS = "’´–—·×\xa0\xad"
_WORD = re.compile(r"(?<![A-Za-z])[A-Za-z]*+[^\x00-\x7f][A-Za-z\x80-\U0010ffff]*")
_LETTERS = re.compile(f"[^{_SIGNS}]+")
_MISPLACED_SIGNS = re.compile(
    f"[^{_SIGNS}](?![{_SIGNS_WITHIN_WORDS}])[{_SIGNS}][^{_SIGNS}]"  # one that splits a word
    f"|(?:(?!\xa0)[{_SIGNS}]){{3}}"
)
_UNLIKE_A_WORD = re.compile(
    r"^[^A-Za-z]{2}$|[^A-Za-z]{3}"  # another script
    r"|[a-z][À-ÞŒŸ]|.[À-ÞŒŸ][a-z]"  # a capital inside a word
    r"|[ìò][A-Za-z]|^[ÌÒÈ][a-z]"  # Central European letters, where Italian would not put these
)
_UTF8_LETTER = re.compile(rb"[\xc2-\xc5][\x80-\xbf](?![\x80-\xff])")
_LONGEST_WORD = 200
_HINT_BYTES = 16_384
_HINTED_PAGES = ["cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp932", "cp949", "cp950", "gb18030"]


def read_code_page(data: bytes, first_line: int, warn: Callable[[str], None] | None) -> str:
    """`first_line` is the first that is not UTF-8."""
    text = data.decode("cp1252", "replace")
    for word in _WORD.finditer(text):
        if len(word[0]) > _LONGEST_WORD or not _is_western(word[0]):
            if _UTF8_LETTER.match(data, word.end() - len(word[0].lstrip(ascii_letters))):
                raise unreadable("a byte on this line is not UTF-8, though other text in the file is", first_line)
            raise unreadable(
                f"the text is not UTF-8, and {word[0][:40]!r} does not read as Western European text either; "
                f"save the file as UTF-8, or name its encoding{_hint(data, word.start())}",
                text.count("\n", 0, word.start()) + 1,
            )
    if warn:
        warn(f"line {first_line} is not UTF-8, so the file was read as Windows-1252; name its encoding if not")
    return text


@lru_cache(maxsize=4096)
def _is_western(word: str) -> bool:
    return not _MISPLACED_SIGNS.search(word) and all(map(_is_spelled_in_one_alphabet, _LETTERS.findall(word)))


def _is_spelled_in_one_alphabet(letters: str) -> bool:
    accented = {letter for letter in letters.lower() if not letter.isascii()}
    return not _UNLIKE_A_WORD.search(letters) and any(accented <= alphabet for alphabet in _ALPHABETS)


def _hint(data: bytes, start: int) -> str:
    lines = data[start : start + _HINT_BYTES].splitlines()
    sample = b"\n".join(line for line in lines if not line.isascii())
    best = charset_normalizer.from_bytes(sample, cp_isolation=_HINTED_PAGES).best()
    return f" (perhaps {best.encoding})" if best else ""
