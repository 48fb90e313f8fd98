"""Reading placements, and keeping their status true."""

import dataclasses
import hashlib
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from typing import Any

import orjson
import sqlalchemy as sa

from app.errors import not_found
from app.model.fabric import NETWORKS, Account, Element
from app.model.health import Health, health_of
from app.model.record import Held, Record
from app.model.site import Site, elements_under
from app.store.database import Connection, Row, batches, page, streamed
from app.store.tables import compress, expand, holdings, ledger, placements, topologies
from app.views.placement import Head, placement_document

Loads = dict[Account, tuple[int, int]]

RESTING = ("server", *NETWORKS)  # the kinds of account that rest on something that can fail
_TAGGED = [column for column in placements.c if column.name != "record"]
_WITH_TOPOLOGY = sa.select(placements, topologies.c.name.label("topology")).join(topologies)
_NEEDS_REPAIR = (placements.c.status == "degraded") | placements.c.stranded_on.is_not(None)
_ONLY_UNROUTED = {
    "summary": "Some of its traffic has no route reserved; send a failover that names nothing.",
    "causes": [],
    "verified": False,
}


def pack_record(record: Record) -> bytes:
    return compress({field.name: getattr(record, field.name) for field in dataclasses.fields(record)})


def record_of(placement: Row) -> Record:
    return Record(**expand(placement.record))


def get(connection: Connection, placement_id: str) -> Row:
    row = connection.execute(_WITH_TOPOLOGY.where(placements.c.id == placement_id)).one_or_none()
    if row is None:
        raise not_found("placement", placement_id)
    return row


def pin(connection: Connection, placement_id: str) -> None:
    """Keep it from being released until the transaction ends."""
    query = sa.select(placements.c.id).where(placements.c.id == placement_id)
    if connection.scalar(query.with_for_update(read=True, key_share=True)) is None:
        raise not_found("placement", placement_id)


def listed(
    connection: Connection, topology: str | None, status: str | None, after: str | None, limit: int
) -> Sequence[Row]:
    query = _WITH_TOPOLOGY if topology is None else _WITH_TOPOLOGY.where(topologies.c.name == topology)
    return page(
        connection,
        query if status is None else query.where(placements.c.status == status),
        placements.c.id,
        after,
        limit,
    )


def ids(connection: Connection, topology_id: str, status: str | None = None) -> list[str]:
    query = sa.select(placements.c.id).where(placements.c.topology_id == topology_id).order_by(placements.c.id)
    return list(connection.scalars(query if status is None else query.where(placements.c.status == status)))


def counts(connection: Connection) -> Counter[tuple[str, str]]:
    """By the topology's id and the status."""
    group = placements.c.topology_id, placements.c.status
    rows = connection.execute(sa.select(*group, sa.func.count()).group_by(*group))
    return Counter({(topology_id, status): count for topology_id, status, count in rows})


def needing_repair(connection: Connection, topology_id: str) -> list[str]:
    """Those that are degraded, and those with a drain that is unfinished."""
    return list(
        connection.scalars(
            sa.select(placements.c.id).where(placements.c.topology_id == topology_id, _NEEDS_REPAIR)
        )
    )


def holdings_of(
    connection: Connection, placement_ids: Collection[str], kinds: Collection[str] | None = None
) -> dict[str, Counter[Account]]:
    found: dict[str, Counter[Account]] = defaultdict(Counter)
    query = sa.select(*holdings.primary_key, holdings.c.amount)
    if kinds is not None:
        query = query.where(holdings.c.kind.in_(kinds))
    for batch in batches(set(placement_ids)):
        for owner, kind, name, part, amount in streamed(
            connection, query.where(holdings.c.placement_id.in_(batch))
        ):
            found[owner][Account(kind, name, part)] = amount
    return found


def load(connection: Connection, placement_ids: Collection[str]) -> list[Held]:
    """The oldest first."""
    held = holdings_of(connection, placement_ids)
    rows = (
        row
        for batch in batches(set(placement_ids))
        for row in connection.execute(placements.select().where(placements.c.id.in_(batch)))
    )
    found = (
        Held(r.id, r.version, r.status, record_of(r), held[r.id], r.priority, tuple(r.stranded_on or ()))
        for r in rows
    )
    return sorted(found, key=lambda placement: placement.id)


def loads(connection: Connection, placement_id: str) -> Loads:
    """By link, what the placement holds and what remains."""
    same_account = sa.and_(
        *(holdings.c[name] == ledger.c[name] for name in ("topology_id", "kind", "name", "part"))
    )
    query = sa.select(holdings, (ledger.c.capacity - ledger.c.reserved).label("remaining")).join(
        ledger, same_account
    )
    rows = connection.execute(query.where(holdings.c.placement_id == placement_id, holdings.c.kind.in_(NETWORKS)))
    return {Account(row.kind, row.name, row.part): (row.amount, row.remaining) for row in rows}


def own_tag(placement: Row) -> str:
    """Changes with all that the placement's document says, except what other placements leave on its links."""
    return _digest(orjson.dumps([placement._mapping[column] for column in _TAGGED]) + placement.record)


def has_tag(connection: Connection, placement_id: str, tag: str) -> bool:
    row = connection.execute(placements.select().where(placements.c.id == placement_id)).one_or_none()
    return row is not None and own_tag(row) == tag


def etag(placement: Row, link_loads: Loads) -> str:
    remaining = [link_loads[account][1] for account in sorted(link_loads)]
    return f"{own_tag(placement)}.{_digest(orjson.dumps(remaining))}"


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:24]


def document(connection: Connection, placement: Row, link_loads: Loads | None = None) -> dict[str, Any]:
    if link_loads is None:
        link_loads = loads(connection, placement.id)
    health = Health(placement.status, tuple(placement.stranded_on or ()))
    head = Head(placement.id, placement.topology, health, placement.priority, placement.explanation)
    return placement_document(head, record_of(placement), link_loads)


def resting_on(connection: Connection, topology_id: str, elements: Collection[Element]) -> set[str]:
    # Whatever crosses a switch also leaves it, so every such holding has one of these names first.
    names = {name for element in elements for name in (element.name, element.peer)}
    query = holdings.select().where(holdings.c.topology_id == topology_id, holdings.c.kind.in_(RESTING))
    return {
        row.placement_id
        for batch in batches(names)
        for row in connection.execute(query.where(holdings.c.name.in_(batch)))
        if any(element in elements for element in elements_under(Account(row.kind, row.name, row.part)))
    }


def health_columns(health: Health) -> dict[str, Any]:
    return {"status": health.status, "stranded_on": list(health.stranded_on) or None}


def refresh_status(connection: Connection, site: Site, placement_ids: Collection[str]) -> None:
    for placement_id, held in holdings_of(connection, placement_ids, RESTING).items():
        health = health_of(site, held)
        has_unrouted = health.status == "active" and _has_unrouted(connection, placement_id)
        set_health(connection, placement_id, health, has_unrouted)


def set_health(connection: Connection, placement_id: str, health: Health, has_unrouted: bool) -> None:
    """`health` is that of what it holds."""
    values = health_columns(health) if health.needs_repair else health_columns(health) | {"explanation": None}
    if health.status == "active" and has_unrouted:
        values |= {"status": "degraded", "explanation": _ONLY_UNROUTED}
    connection.execute(placements.update().where(placements.c.id == placement_id).values(values))


def _has_unrouted(connection: Connection, placement_id: str) -> bool:
    """Only a degraded placement can, so no other's record is read."""
    query = sa.select(placements.c.record).where(
        placements.c.id == placement_id, placements.c.status == "degraded"
    )
    row = connection.execute(query).one_or_none()
    return row is not None and bool(record_of(row).unrouted)


def note_degraded(connection: Connection, placement_id: str, explanation: dict[str, Any]) -> None:
    """Say why a repair or a drain did not finish, unless the placement is whole again by now."""
    is_it = placements.c.id == placement_id
    connection.execute(placements.update().where(is_it, _NEEDS_REPAIR).values(explanation=explanation))
