"""What only PostgreSQL needs."""

import socket
from collections import Counter

import pytest
import sqlalchemy as sa

from app.errors import RackfitError
from app.model.fabric import Account
from app.schemas.topology import Topology
from app.store import ledger, migrate, tables, topologies
from app.store.database import Database, new_id, normalise_url
from app.store.sites import Basis, get_topology
from tests.support.documents import racks


@pytest.mark.parametrize("encoding", ["LATIN1", "SQL_ASCII"])
def test_a_database_that_is_not_utf8_is_refused(postgresql_url, encoding):
    url, name = normalise_url(postgresql_url), f"rackfit_scratch_{new_id().replace('-', '')}"
    db = Database(url.set(database=name).render_as_string(hide_password=False))
    with sa.create_engine(url, isolation_level="AUTOCOMMIT", poolclass=sa.NullPool).connect() as server:
        server.exec_driver_sql(f"CREATE DATABASE {name} ENCODING '{encoding}' LOCALE 'C' TEMPLATE template0")
        try:
            with pytest.raises(RackfitError, match=f"encoding is {encoding}, and Rackfit needs UTF8"):
                migrate.upgrade(db)
        finally:
            db.close()
            server.exec_driver_sql(f"DROP DATABASE {name} WITH (FORCE)")


@pytest.mark.skipif(not hasattr(socket, "TCP_USER_TIMEOUT"), reason="only Linux has it")
def test_the_kernel_is_told_to_give_up_on_a_silent_host_unless_the_url_says_otherwise(postgresql_url):
    url = normalise_url(postgresql_url).update_query_dict({"keepalives_idle": "77"})
    db = Database(url.render_as_string(hide_password=False))
    with db.glance() as connection:
        options = connection.connection.driver_connection.info.get_parameters()
    db.close()
    assert (options["tcp_user_timeout"], options["keepalives_idle"]) == ("4000", "77")


@pytest.mark.parametrize("rig", ["postgresql"], indirect=True)
def test_a_large_commit_and_its_release_are_short_statements_outside_any_pipeline(rig):
    topology = topologies.create(rig.db, Topology.parse(racks(1)))
    held = Counter(
        {Account("resource", f'ś"{server}', f"r{i}"): 2**40 for server in range(120) for i in range(64)}
    )
    reservation, is_many = ledger.Reservation(new_id(), None, b"", held, held), set()

    def note(*arguments):
        is_many.add(arguments[-1])

    def reserved():
        with rig.db.read() as connection:
            rows = connection.execute(tables.ledger.select().where(tables.ledger.c.topology_id == topology.id))
            return Counter({Account(row.kind, row.name, row.part): row.reserved for row in rows})

    sa.event.listen(rig.db.engine, "before_cursor_execute", note)
    with rig.db.write() as connection:
        locked = get_topology(connection, topology.name, lock=True)
        ledger.reserve(connection, locked, Basis.of(locked), [reservation])
    assert reserved() == held
    ledger.release(rig.db, reservation.placement_id)
    sa.event.remove(rig.db.engine, "before_cursor_execute", note)
    assert (reserved().total(), is_many) == (0, {False})
