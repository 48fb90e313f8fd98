import pytest

from benchmarks.soak import Size, soak

pytestmark = pytest.mark.faults


def test_a_short_soak(postgresql_url):
    report = soak(postgresql_url, Size(apis=1, workers=2, clients=8, topologies=2, operations=50, upsets=2))
    assert report.journal.faults == []
    assert (report.upsets["paused"], report.upsets["killed"]) == (1, 1)
    assert len(report.journal.ended) > 20
