"""Reserving and releasing capacity. Callers hold the topology's lock."""

from collections import Counter
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import sqlalchemy as sa

from app.model.fabric import MEMBERS, Account
from app.model.health import Health, health_of
from app.model.holdings import breaches
from app.model.site import elements_under
from app.store import bulk, jobs, placements, tables
from app.store.database import Connection, Database, Row, batches, insert
from app.store.etags import require_match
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
    _require_no_breach(connection, topology, reservations)
    for reservation in reservations:  # all first, since placements may trade servers
        if reservation.replaces is not None:
            _give_back(connection, topology, reservation.placement_id)
    _write_placements(connection, topology.id, reservations)
    _take(connection, topology, reservations)
    _advance(connection, topology)


def _require_same_states(
    connection: Connection, topology: Row, basis: Basis, reservations: Sequence[Reservation]
) -> None:
    if not (changed := states_since(connection, topology.id, basis.generation)):
        return
    site = load_site(connection, topology)
    for reservation in reservations:
        holdings, planned = [a for a in reservation.holdings if a.kind in placements.RESTING], reservation.health
        if any(changed.get(element, "up") != "up" for account in holdings for element in elements_under(account)):
            raise StaleError("something chosen is no longer up")
        if health_of(site, holdings, has_unrouted=planned.status == "degraded") != planned:
            raise StaleError("a server was cut off, or is back")


def _require_no_breach(connection: Connection, topology: Row, reservations: Sequence[Reservation]) -> None:
    """A rule that spans placements has no fixed capacity for a row to check, so its members are counted."""
    added: Counter[Account] = Counter()
    for reservation in reservations:
        added.update({account: n for account, n in reservation.holdings.items() if account.kind == MEMBERS})
    if labels := {account.part for account in added}:
        ids = [reservation.placement_id for reservation in reservations]
        for held in placements.holdings_of(connection, ids, (MEMBERS,)).values():
            added.subtract(held)
        for breach in breaches(load_site(connection, topology).credited(added, -1), labels):
            raise StaleError(breach.detail)


def release(
    db: Database, placement_id: str, if_match: str | None = None, if_none_match: str | None = None
) -> None:
    with db.write() as connection:
        topology = get_topology(connection, placements.get(connection, placement_id).topology, lock=True)
        placement = placements.get(connection, placement_id)  # it may have changed while this waited for the lock
        require_match(if_match, placements.own_tag(placement), if_none_match)
        _give_back(connection, topology, placement_id)
        connection.execute(tables.placements.delete().where(tables.placements.c.id == placement_id))
        _advance(connection, topology)
        jobs.cancel_changes(connection, placement_id)


def _write_placements(connection: Connection, topology_id: str, reservations: Sequence[Reservation]) -> None:
    table, new = tables.placements, []
    for reservation in reservations:
        placement_id = reservation.placement_id
        values = {"explanation": None, "record": reservation.record, "priority": reservation.priority}
        values |= placements.health_columns(reservation.health)
        if reservation.replaces is None:
            new.append({"id": placement_id, "topology_id": topology_id, "version": 1, **values})
            continue
        is_unchanged = (table.c.id == placement_id) & (table.c.version == reservation.replaces)
        if not connection.execute(
            table.update().where(is_unchanged).values(version=table.c.version + 1, **values)
        ).rowcount:
            raise StaleError("a placement was changed or released")
        connection.execute(tables.holdings.delete().where(tables.holdings.c.placement_id == placement_id))
    if new:
        connection.execute(table.insert(), new)
    rows = (
        (r.placement_id, *account, topology_id, amount)
        for r in reservations
        for account, amount in r.holdings.items()
    )
    for batch in bulk.parameters(rows):
        connection.execute(_holding(connection.dialect.name), batch)


@cache
def _holding(dialect: str) -> sa.Executable:
    return bulk.insert_rows(dialect, tables.holdings)


@cache
def _taking(dialect: str) -> sa.Executable:
    """Adds to each account that has room, and returns those."""
    ledger, statement = tables.ledger, bulk.insert_rows(dialect, tables.ledger)
    total = ledger.c.reserved + statement.excluded.reserved
    values = {"reserved": total, "generation": statement.excluded.generation}
    return statement.on_conflict_do_update(
        index_elements=list(ledger.primary_key), set_=values, where=total <= ledger.c.capacity
    ).returning(ledger.c.kind, ledger.c.name, ledger.c.part)


def _take(connection: Connection, topology: Row, reservations: Sequence[Reservation]) -> None:
    """Check every account once more against what is reserved now, and write the new balances."""
    held, capacities = Counter[Account](), dict[Account, int]()
    for reservation in reservations:
        held.update(reservation.holdings)
        capacities.update(reservation.capacities)
    topology_id, generation = topology.id, topology.generation + 1
    for accounts in batches(held):
        rows = (
            (topology_id, *a, held[a], capacities[a], generation) for a in accounts if held[a] <= capacities[a]
        )
        taken = {
            tuple(row)
            for batch in bulk.parameters(rows)
            for row in connection.execute(_taking(connection.dialect.name), batch).all()
        }
        if len(taken) < len(accounts):
            raise StaleError(f"{next(account for account in accounts if account not in taken)} was taken")


def _give_back(connection: Connection, topology: Row, placement_id: str) -> None:
    """Every row exists. An upsert finds each by its key, where a join on stale statistics may scan for each."""
    ledger, held = tables.ledger, tables.holdings.c
    amounts = held.amount, held.amount.label("capacity"), sa.literal(topology.generation + 1, sa.BigInteger)
    rows = sa.select(held.topology_id, held.kind, held.name, held.part, *amounts)
    statement = insert(connection, ledger).from_select(
        list(ledger.c), rows.where(held.placement_id == placement_id)
    )
    values = {
        "reserved": ledger.c.reserved - statement.excluded.reserved,
        "generation": statement.excluded.generation,
    }
    connection.execute(statement.on_conflict_do_update(index_elements=list(ledger.primary_key), set_=values))


def _advance(connection: Connection, topology: Row) -> None:
    table = tables.topologies
    connection.execute(table.update().where(table.c.id == topology.id).values(generation=topology.generation + 1))
