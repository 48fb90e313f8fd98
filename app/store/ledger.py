"""Reserving and releasing capacity. Callers hold the topology's lock."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import sqlalchemy as sa

from app.model.fabric import Account
from app.model.site import elements_under
from app.store import jobs, placements, tables
from app.store.database import Connection, Database, Row, batches, upsert
from app.store.sites import Basis, get_topology, states_since


class StaleError(Exception):
    """What a plan was made on has changed under it."""


class Reservation(NamedTuple):
    placement_id: str
    replaces: int | None  # the version that it was planned from; None for a new placement
    record: bytes
    holdings: Counter[Account]
    capacities: dict[Account, int]


def reserve(connection: Connection, topology: Row, basis: Basis, reservations: Sequence[Reservation]) -> None:
    """Swap in all the reservations, or raise StaleError."""
    if (topology.id, topology.revision) != basis[:2]:
        raise StaleError("the topology was replaced")
    changed = states_since(connection, topology.id, basis.generation)
    change: Counter[Account] = Counter()
    capacities: dict[Account, int] = {}
    for reservation in reservations:
        if changed and any(changed.get(e, "up") != "up" for a in reservation.holdings for e in elements_under(a)):
            raise StaleError("something chosen is no longer up")
        change.subtract(placements.holdings_of(connection, [reservation.placement_id])[reservation.placement_id])
        change.update(reservation.holdings)
        capacities |= reservation.capacities
        _write_placement(connection, topology.id, reservation)
    _post(connection, topology, change, capacities)


def release(db: Database, placement_id: str) -> None:
    with db.write() as connection:
        topology = get_topology(connection, placements.get(connection, placement_id).topology, lock=True)
        placements.get(connection, placement_id)  # it may have gone while this waited for the lock
        held = placements.holdings_of(connection, [placement_id])[placement_id]
        connection.execute(tables.placements.delete().where(tables.placements.c.id == placement_id))
        _post(connection, topology, {account: -amount for account, amount in held.items()}, {})
        jobs.cancel_changes(connection, placement_id)


def _write_placement(connection: Connection, topology_id: str, reservation: Reservation) -> None:
    table, placement_id = tables.placements, reservation.placement_id
    values = {"status": "active", "explanation": None, "record": reservation.record}
    if reservation.replaces is None:
        connection.execute(table.insert().values(id=placement_id, topology_id=topology_id, version=1, **values))
    else:
        is_unchanged = (table.c.id == placement_id) & (table.c.version == reservation.replaces)
        if not connection.execute(
            table.update().where(is_unchanged).values(version=table.c.version + 1, **values)
        ).rowcount:
            raise StaleError("a placement was changed or released")
        connection.execute(tables.holdings.delete().where(tables.holdings.c.placement_id == placement_id))
    owner = {"placement_id": placement_id, "topology_id": topology_id}
    if rows := [
        owner | account._asdict() | {"amount": amount} for account, amount in reservation.holdings.items()
    ]:
        connection.execute(tables.holdings.insert(), rows)


def _post(
    connection: Connection, topology: Row, change: Mapping[Account, int], capacities: dict[Account, int]
) -> None:
    """Check every account once more against what is reserved now, and write the new balances."""
    ledger, generation = tables.ledger, topology.generation + 1
    change = {account: amount for account, amount in change.items() if amount}
    balances = {}
    for kind in {account.kind for account in change}:
        query = ledger.select().where(ledger.c.topology_id == topology.id, ledger.c.kind == kind)
        for names in batches({account.name for account in change if account.kind == kind}):
            for row in connection.execute(query.where(ledger.c.name.in_(names))):
                balances[Account(kind, row.name, row.part)] = row.reserved, row.capacity
    rows = []
    for account, amount in change.items():
        reserved, capacity = balances.get(account) or (0, capacities[account])
        if reserved + amount > capacity:
            raise StaleError(f"{account} was taken")
        balance = {"reserved": reserved + amount, "capacity": capacity, "generation": generation}
        rows.append({"topology_id": topology.id} | account._asdict() | balance)
    upsert(connection, ledger, rows)
    connection.execute(
        sa.update(tables.topologies).where(tables.topologies.c.id == topology.id).values(generation=generation)
    )
