import json
import subprocess
import sys

import pytest

from benchmarks.service import wait_until
from examples import provisioner
from examples.provisioner import Machines, Provisioner
from tests.support.documents import hosts_of, pair, racks
from tests.support.site import Site


@pytest.fixture
def live(client, tmp_path):
    """A pair that runs across two racks. Only `b` may move."""
    (tmp_path / "applications").mkdir()
    (tmp_path / "applications/app.json").write_text(json.dumps(pair(one=["r0s0"])))
    machines = Machines(tmp_path)
    machines.start("r0s0", "app.a.0")
    machines.start("r1s0", "app.b.0")
    return Site(client, racks(2, 2)), machines


def state(dc, machines):
    placements = [(hosts_of(placement), placement["pending"]) for placement in dc.placements()]
    return placements, sorted(server for server, _ in machines.running("app"))


def settled_on(*servers):
    return [([*servers], None)], [*servers]


def test_the_program_adopts_aborts_a_move_that_fails_and_confirms_one_that_works(live):
    dc, machines = live
    (broken := machines.folder / "servers/r0s1/broken").parent.mkdir()
    broken.touch()
    command = [sys.executable, provisioner.__file__, str(dc.client.base_url), dc.name, machines.folder]
    with subprocess.Popen(command) as process:
        try:
            wait_until(lambda: state(dc, machines) == settled_on("r0s0", "r1s0"), "the adoption")
            for verdict, server in (("moves.aborted", "r1s0"), ("moves.confirmed", "r0s1")):
                assert dc.rebalance(1, staged=True)["moves"]
                wait_until(lambda: dc.events()[-1]["kind"] == verdict, verdict)  # noqa: B023
                assert state(dc, machines) == settled_on("r0s0", server)
                broken.unlink(missing_ok=True)
        finally:
            process.kill()


def test_it_resumes_after_a_crash_between_making_and_breaking(live, monkeypatch):
    dc, machines = live
    first = Provisioner(dc.client, dc.name, machines)
    first.catch_up()
    job = dc.rebalance(1, staged=True)
    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(machines, "stop", lambda *_: sys.exit())
        first.follow()
    assert state(dc, machines) == ([(["r0s0", "r0s1"], job["id"])], ["r0s0", "r0s1", "r1s0"])
    Provisioner(dc.client, dc.name, machines).catch_up()
    assert state(dc, machines) == settled_on("r0s0", "r0s1")
