"""The audit notices each way in which the tables can be wrong."""

import pytest

from app.store.sites import get_topology
from app.store.tables import holdings, ledger, placements
from tests.support.documents import pair, racks
from tests.support.site import Site

UPLINK = "the LAN link from 'r0' to 'core'"
IS_UPLINK = ledger.c.name == "r0"


@pytest.mark.parametrize(
    ("corruption", "fault"),
    [
        (
            ledger.update().where(IS_UPLINK).values(reserved=9000),
            f"the ledger has 9 for {UPLINK}, and the placements hold 10",
        ),
        (
            ledger.update().where(IS_UPLINK).values(capacity=10**9),
            f"the ledger has the wrong capacity for {UPLINK}",
        ),
        (ledger.delete().where(ledger.c.kind == "server"), "has 0 whole and 0 shared for server 'r0s0'"),
        (placements.delete(), f"the ledger has 10 for {UPLINK}, and the placements hold 0"),
        (holdings.update().values(amount=1), "does not hold what its assignments and routes need"),
        (placements.update().values(status="degraded"), "is wrongly marked degraded"),
    ],
    ids=["balance", "capacity", "lost rows", "leak", "holdings", "status"],
)
def test_a_corrupted_table_is_found(rig, corruption, fault):
    dc = Site(rig.client, racks(1, 1))
    dc.hold(pair(10, ["r0s0"]))
    assert dc.audit() == {"consistent": True, "faults": []}
    with rig.db.write() as connection:
        connection.execute(
            corruption.where(corruption.table.c.topology_id == get_topology(connection, dc.name).id)
        )
    audit = dc.audit()
    assert not audit["consistent"]
    assert any(fault in found for found in audit["faults"]), audit
