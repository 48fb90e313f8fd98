"""A program that was written against a release keeps working."""

from pathlib import Path

import pytest

from tests.support import surface


@pytest.fixture(params=sorted(Path(__file__).parent.glob("*.txt")), ids=lambda path: path.stem)
def released(request):
    lines = (line.partition(":") for line in request.param.read_text().splitlines())
    frozen = {subject: words.split() for subject, _, words in lines}
    assert frozen
    return frozen


def names(words):
    return [word.removesuffix("!") for word in words]


def by_position(words):
    return names(words[: words.index("*")] if "*" in words else words)


def breaks(subject, old, new):
    yield from (f"{subject}: {name} is gone" for name in names(old) if name not in [*names(new), "*"])
    yield from (f"{subject}: {w[:-1]} is now required" for w in new if w.endswith("!") and w not in old)


def test_routes_fields_and_flags_stay_and_none_becomes_required(released):
    present, found = surface.http_api() | surface.command_line(), []
    for subject, old in released.items():
        if not subject.startswith("app."):
            found += breaks(subject, old, present[subject]) if subject in present else [f"{subject} is gone"]
    assert found == []


def test_python_names_stay_and_take_the_same_arguments(released):
    found = []
    for name, old in released.items():
        if name.startswith("app."):
            try:
                new = surface.parameters(name)
            except (ImportError, AttributeError):
                found.append(f"{name} is gone")
                continue
            found += breaks(name, old, new)
            if by_position(new)[: len(by_position(old))] != by_position(old):
                found.append(f"{name}: the order of its parameters has changed")
    assert found == []
