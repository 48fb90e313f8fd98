import math
from dataclasses import replace

import pytest

from app.solver.kernel import cache_key
from app.solver.parameters import COOLING, PROPOSALS
from app.solver.search.records import Rack


@pytest.mark.parametrize(
    "change", [{"time_share": 1.5}, {"hot": 0}, {"hot": math.nan}, {"most_stages": 20.5}, {"least_stages": 41}]
)
def test_a_parameter_out_of_range_is_refused_by_name(change):
    with pytest.raises(ValueError, match=next(iter(change))):
        replace(COOLING, **change)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("app.model.arrays.UNLIMITED", 7),
        ("app.model.wiring.UNREACHABLE", 7),
        ("app.solver.signals.STOP", 7),
        ("app.solver.parameters.PROPOSALS", replace(PROPOSALS, go_home=0.77)),
    ],
)
def test_the_cache_key_covers_constants_from_other_modules(monkeypatch, name, value):
    before = cache_key()
    monkeypatch.setattr(name, value)
    assert cache_key() != before


@pytest.mark.parametrize("columns", [{"first": 0}, {"first": 0, "last": 1, "middle": 0}])
def test_a_table_takes_exactly_its_declared_fields(columns):
    with pytest.raises(TypeError, match="Rack"):
        Rack.table(1, **columns)
