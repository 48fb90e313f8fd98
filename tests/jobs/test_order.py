"""Which queued jobs may start, given the others on their topology."""

from types import SimpleNamespace

import pytest

from app.jobs.order import startable

_PLAIN = {"kind": "place", "status": "queued", "topology": "dc", "placement_id": None, "attempt": 0}
_FLAGS = ("dry_run", "is_small", "is_earmarked", "goes_alone", "has_answered", "should_finish", "spent_s")
RUNNING = {"status": "running", "attempt": 1}
EARMARKED = RUNNING | {"is_earmarked": True, "has_answered": True}
FAILOVER, REBALANCE, DRY, SMALL = (
    {"kind": "failover"},
    {"kind": "rebalance"},
    {"dry_run": True},
    {"is_small": True},
)


def change(placement):
    return {"kind": "change", "placement_id": placement}


def rows(*jobs):
    return [
        SimpleNamespace(**dict.fromkeys(_FLAGS, False) | _PLAIN | job, id=name)
        for name, job in zip("abcdef", jobs, strict=False)
    ]


def starts(*jobs):
    return " ".join(start.job.id + "".join(start.followers) for start in startable(rows(*jobs)))


@pytest.mark.parametrize(
    ("jobs", "expected"),
    [
        ([{}, {}], "a"),
        ([RUNNING, {}], ""),
        ([EARMARKED, {}, {}], "b"),
        ([RUNNING, {"topology": "other"}], "b"),
        ([RUNNING, {}, DRY, FAILOVER | DRY], "c d"),
        ([RUNNING | DRY, {}], "b"),
        ([RUNNING, {}, FAILOVER], "c"),
        ([{"topology": "other"}, DRY, FAILOVER], "c a b"),
        ([FAILOVER | RUNNING, FAILOVER], ""),
        ([FAILOVER | EARMARKED, FAILOVER, {}], "b"),
        ([EARMARKED, {"goes_alone": True}, {}], ""),
        ([{"goes_alone": True}, {}], "a"),
        ([change("p") | EARMARKED, change("p"), change("q")], ""),
        ([change("p") | EARMARKED, change("q")], "b"),
        ([change("p") | RUNNING | DRY, change("p")], ""),
        ([change("p") | EARMARKED, change("p") | DRY], ""),
        ([EARMARKED, REBALANCE, {}], "c"),
        ([REBALANCE | EARMARKED, change("p")], ""),
        ([REBALANCE | RUNNING, {}], ""),
        ([{}, RUNNING], ""),
        ([SMALL, DRY, SMALL, SMALL, {}, SMALL], "acd b"),
        ([{}, SMALL, SMALL], "a"),
        ([SMALL, SMALL | {"attempt": 1}, SMALL], "a"),
    ],
)
def test_who_may_start(jobs, expected):
    assert starts(*jobs) == expected
