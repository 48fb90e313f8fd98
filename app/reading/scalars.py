"""Which unquoted words are more than text."""

import re

Scalar = str | float | bool | None

_WORDS: dict[str, Scalar] = {
    spelling: value
    for word, value in (("true", True), ("false", False), ("null", None), ("~", None), ("", None))
    for spelling in (word, word.title(), word.upper())
}
_DECIMAL = re.compile(r"-?[0-9]{1,15}(\.[0-9]{1,17})?")


def read_scalar(text: str) -> Scalar:
    """A numeral becomes a number only if it would be printed the same: `010` and `1.10` may be names."""
    if decimal := _DECIMAL.fullmatch(text):
        number = float(text) if decimal[1] else int(text)
        return number if repr(number) == text else text
    return _WORDS.get(text, text)
