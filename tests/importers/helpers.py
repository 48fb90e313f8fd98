from pathlib import Path

import pytest

from app.errors import RackfitError
from app.importers.convert import convert
from app.importers.options import Options

FIXTURES = Path(__file__).parent / "fixtures"


def fixtures(*names):
    return {name: (FIXTURES / name).read_text(encoding="utf-8") for name in names}


def imported(file_format, files, **options):
    """The document as JSON, and the warnings as one text."""
    data = [(name, text.encode() if isinstance(text, str) else text) for name, text in files.items()]
    document, warnings = convert(file_format, data, Options(**options))
    return document.to_json(), "\n".join(warnings)


def refusal(file_format, files, **options):
    with pytest.raises(RackfitError) as caught:
        imported(file_format, files, **options)
    return caught.value


def names(entries):
    return [entry["name"] for entry in entries]


def edges(entries):
    return [(entry["from"], entry["to"], entry["mbps"]) for entry in entries]
