"""Reserving and releasing capacity. Callers hold the topology's lock."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import sqlalchemy as sa

from app.model.fabric import Account
from app.model.health import Health, health_of
from app.model.site import elements_under
from app.store import jobs, placements, tables
from app.store.database import Connection, Database, Row, batches, upsert
from app.store.sites import Basis, get_topology, load_site, states_since


class StaleError(Exception):
    """What a plan was made on has changed under it."""


class Reservation(NamedTuple):
    placement_id: str
    replaces: int | None  # the version that it was planned from; None for a new placement
    record: bytes
    holdings: Counter[Account]
    capacities: dict[Account, int]
    priority: int = 0
    health: Health = Health()  # as it was planned; a partial repair is still degraded


def reserve(connection: Connection, topology: Row, basis: Basis, reservations: Sequence[Reservation]) -> None:
    """Swap in all the reservations, or raise StaleError."""
    if (topology.id, topology.revision) != basis[:2]:
        raise StaleError("the topology was replaced")
    _require_same_states(connection, topology, basis, reservations)
    change: Counter[Account] = Counter()
    capacities: dict[Account, int] = {}
    for reservation in reservations:
        change.subtract(placements.holdings_of(connection, [reservation.placement_id])[reservation.placement_id])
        change.update(reservation.holdings)
        capacities |= reservation.capacities
        _write_placement(connection, topology.id, reservation)
    _post(connection, topology, change, capacities)


def _require_same_states(
    connection: Connection, topology: Row, basis: Basis, reservations: Sequence[Reservation]
) -> None:
    if not (changed := states_since(connection, topology.id, basis.generation)):
        return
    site = load_site(connection, topology)
    for holdings, planned in ((each.holdings, each.health) for each in reservations):
        if any(changed.get(element, "up") != "up" for account in holdings for element in elements_under(account)):
            raise StaleError("something chosen is no longer up")
        if health_of(site, holdings, has_unrouted=planned.status == "degraded") != planned:
            raise StaleError("a server was cut off, or is back")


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
    values = {"explanation": None, "record": reservation.record, "priority": reservation.priority}
    values |= placements.health_columns(reservation.health)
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
