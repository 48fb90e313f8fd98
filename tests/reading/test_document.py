import gzip
import json
import math

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from app import limits
from app.errors import Code, Fault, RackfitError
from app.reading import read_document

DOCUMENT = {"name": "Zürich", "servers": [{"name": "s1", "attributes": {"ghz": 2.4, "gpu": True, "n": 3}}]}


def read(text):
    return read_document(text.encode())


def refusal(text):
    with pytest.raises(RackfitError) as caught:
        read(text)
    return caught.value


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        json.dumps(DOCUMENT, ensure_ascii=False, indent="\t"),
        yaml.safe_dump(DOCUMENT, allow_unicode=True),
        yaml.safe_dump(DOCUMENT, allow_unicode=True, default_flow_style=True),
        f"---\n{yaml.safe_dump(DOCUMENT)}---\n",
    ],
    ids=["json", "yaml", "flow", "markers"],
)
def test_every_form_gives_the_same_document(text, encoding, pack):
    assert read_document(pack(text.replace("\n", "\r\n").encode(encoding))) == DOCUMENT


@pytest.mark.parametrize(
    "text", ["no", "on", "010", "0x1F", "1_000", "12:30", "2024-01-02", "1.10", "1e3", "-0", ".nan", "9" * 5000]
)
def test_yaml_keeps_the_spelling_of_what_may_be_a_name(text):
    assert read(f"name: {text}") == {"name": text}


def test_yaml_types_plain_values_and_never_keys():
    document = read("1: 10\ntrue: -2.5\nnull: ~\nd: False\ne: '7'\nf: !!str 8\ng:\nh: |-\n  9")
    assert document == {"1": 10, "true": -2.5, "null": None, "d": False, "e": "7", "f": "8", "g": None, "h": "9"}


def test_merge_keys_yield_to_own_keys_and_to_earlier_merges():
    document = read("a: &a {x: 1, y: 1}\nb: &b {y: 2, z: 2}\nc: {x: 3, <<: [*a, *b]}\nd: {<<: *a, '<<': 4}")
    assert document["c"] == {"x": 3, "y": 1, "z": 2}
    assert document["d"] == {"x": 1, "y": 1, "<<": 4}


def test_numbers_that_are_not_finite_are_left_to_the_schemas():
    not_a_number, *infinite = read("[NaN, Infinity, 1e999]")
    assert math.isnan(not_a_number)
    assert infinite == [math.inf, math.inf]


@pytest.mark.parametrize(
    ("text", "start"),
    [
        (" \n", "the document is empty"),
        ("# nothing\n", "the document is empty"),
        ('{"a": 1,\n"a": 2}', 'line 2: invalid JSON at column 5: duplicate key "a"'),
        ('{"a": 1,\n}', "line 2: invalid JSON at column 1: trailing comma"),
        ('{"a": [1', "line 1: invalid JSON at column 8: the text ends in the middle of a list"),
        ('{\n// note\n"a": 1}', "line 2: invalid JSON"),
        ('["\\ud800"]', "line 1: invalid JSON"),
        (f"[{'9' * 5000}]", "line 1: invalid JSON at column 4303: number out of range"),
        ("a: 1\nb: 2\n'a': 3", "line 3: invalid YAML: duplicate key 'a'"),
        ("a: 1\n\tb: 2", "line 2: invalid YAML: found a tab"),
        ("é: 1\nb: \x01", "line 2: invalid YAML: control characters"),
        ('a: "\\ud800"', "line 1: invalid YAML: found invalid Unicode"),
        ("a: &a [*a]", "line 1: invalid YAML: the alias *a is inside"),
        ("a: *b", "line 1: invalid YAML: the alias *b has no anchor"),
        ("a: {<<: 1}", "line 1: invalid YAML: << takes a mapping"),
        ("? [a]\n: 1", "line 1: invalid YAML: a key must be text"),
        ("a: !!python/name:len", "line 1: invalid YAML: the tag !!python/name:len is not supported"),
        ("a: 1\n---\nb: 2\nc: 3", "line 2: a second YAML document"),
    ],
    ids=lambda value: value[:30],
)
def test_unreadable_documents_name_line_and_cause(text, start):
    error = refusal(text)
    assert error.code is Code.MALFORMED_DOCUMENT
    assert error.detail.startswith(start)
    assert error.faults == [Fault("", error.detail)]


def test_a_pasted_no_break_space_is_named():
    assert "line 1 has a no-break space" in refusal("a:\xa01\nb: 2").detail


@pytest.mark.parametrize("prefix", ["", "--- "], ids=["json", "yaml"])
def test_nesting_is_limited(prefix):
    deepest = "[" * limits.NESTING + "]" * limits.NESTING
    assert read(prefix + deepest) == json.loads(deepest)
    for text in (f"[{deepest}]", "[" * 1_000_000):
        error = refusal(prefix + text)
        assert error.code is Code.LIMIT_EXCEEDED
        assert "limit of 32 levels" in error.detail


@pytest.mark.parametrize("prefix", ["", "--- "], ids=["json", "yaml"])
def test_values_are_counted_exactly(prefix, monkeypatch):
    text = prefix + r'{"a": [1, "x,[\"{", [ ]], "b\\": {}, "c": ["[]"]}'
    monkeypatch.setattr(limits, "VALUES", 8)
    assert read(text)["a"] == [1, 'x,["{', []]
    monkeypatch.setattr(limits, "VALUES", 7)
    assert "limit of 7 values" in refusal(text).detail


def test_brackets_in_a_long_string_are_not_nesting():
    assert read(json.dumps(["[" * 3_000_000])) == ["[" * 3_000_000]


@pytest.mark.parametrize(
    ("first", "copies", "levels", "limit"),
    [("x", 10, 9, "10,000,000 values"), ("x", 1, 40, "32 levels"), ("x" * 20_000, 10, 4, "134,217,728 bytes")],
    ids=["values", "nesting", "bytes"],
)
def test_aliases_count_as_expanded(first, copies, levels, limit):
    lines = [f"a{n + 1}: &a{n + 1} [{', '.join([f'*a{n}'] * copies)}]" for n in range(levels)]
    error = refusal("\n".join([f"a0: &a0 {first}", *lines]))
    assert error.code is Code.LIMIT_EXCEEDED
    assert limit in error.detail


@settings(max_examples=200, deadline=None, database=None)
@given(st.binary(max_size=30) | st.text("a1 \n:-,[]{}&*!<?'\"\\#|%", max_size=30).map(str.encode))
def test_any_input_is_read_or_refused(data):
    try:
        json.dumps(read_document(data))
    except RackfitError as error:
        assert error.code.status in (400, 422)
