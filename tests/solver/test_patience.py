"""When a solve ends by itself."""

import math

import pytest

from app.model.arrays import UNLIMITED
from app.schemas.requests import Options, PlaceRequest
from app.solver.board import Board
from app.solver.patience import Patience
from tests.support.documents import pair, racks
from tests.support.solving import problem_of


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, Patience()),
        ({"time_limit_s": 10}, None),
        ({"patience_s": 2}, Patience(2)),
        ({"time_limit_s": 5, "patience_s": 2}, Patience(2)),
    ],
)
def test_only_a_given_limit_is_used_in_full_even_after_the_request_was_stored(options, expected):
    request = PlaceRequest.parse({"topology": "dc", "applications": [pair()], "options": options})
    assert Patience.of(PlaceRequest.model_validate(request.to_json()).options) == expected
    assert Options().time_limit_s == 10


@pytest.mark.parametrize(("patience", "left_s"), [(Patience(2), 2), (Patience(), 0.5)])
def test_the_default_waits_only_for_gains_that_matter(patience, left_s, monkeypatch):
    now = [100.0]
    monkeypatch.setattr("app.solver.board.time.monotonic", lambda: now[0])
    board = Board(problem_of(racks(2), pair()), math.inf, 0, None, UNLIMITED, patience)
    board.note_gain(10**6)
    now[0] += 0.5
    board.note_gain(10**6 - 1)
    assert board.patience_left_s == left_s
