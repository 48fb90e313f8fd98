"""Reading placements, and keeping their status true."""

import dataclasses
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from app.errors import not_found
from app.model.fabric import Account, Element
from app.model.record import Record
from app.model.site import Site, elements_under
from app.store.database import Connection, Row, batches, page
from app.store.tables import compress, expand, holdings, ledger, placements, topologies

_WITH_TOPOLOGY = sa.select(placements, topologies.c.name.label("topology")).join(topologies)


@dataclass(eq=False)
class Held:
    """A stored placement with what it holds."""

    id: str
    version: int
    status: str
    record: Record
    holdings: Counter[Account]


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


def holdings_of(connection: Connection, placement_ids: Collection[str]) -> dict[str, Counter[Account]]:
    found: dict[str, Counter[Account]] = defaultdict(Counter)
    for batch in batches(set(placement_ids)):
        for row in connection.execute(holdings.select().where(holdings.c.placement_id.in_(batch))):
            found[row.placement_id][Account(row.kind, row.name, row.part)] = row.amount
    return found


def load(connection: Connection, placement_ids: Collection[str]) -> list[Held]:
    """The oldest first."""
    held = holdings_of(connection, placement_ids)
    rows = (
        row
        for batch in batches(set(placement_ids))
        for row in connection.execute(placements.select().where(placements.c.id.in_(batch)))
    )
    return sorted((Held(r.id, r.version, r.status, record_of(r), held[r.id]) for r in rows), key=lambda p: p.id)


def loads(connection: Connection, placement_id: str) -> dict[Account, tuple[int, int]]:
    """By account, what the placement holds and what remains."""
    same_account = sa.and_(
        *(holdings.c[name] == ledger.c[name] for name in ("topology_id", "kind", "name", "part"))
    )
    query = sa.select(holdings, (ledger.c.capacity - ledger.c.reserved).label("remaining")).join(
        ledger, same_account
    )
    rows = connection.execute(query.where(holdings.c.placement_id == placement_id))
    return {Account(row.kind, row.name, row.part): (row.amount, row.remaining) for row in rows}


def document(connection: Connection, placement: Row) -> dict[str, Any]:
    head = {"id": placement.id, "topology": placement.topology, "status": placement.status}
    return (
        head
        | record_of(placement).document(loads(connection, placement.id))
        | {"explanation": placement.explanation}
    )


def resting_on(connection: Connection, topology_id: str, elements: Collection[Element]) -> set[str]:
    # Whatever crosses a switch also leaves it, so every such holding has one of these names first.
    names = {name for element in elements for name in (element.name, element.peer)}
    query = holdings.select().where(holdings.c.topology_id == topology_id)
    return {
        row.placement_id
        for batch in batches(names)
        for row in connection.execute(query.where(holdings.c.name.in_(batch)))
        if any(element in elements for element in elements_under(Account(row.kind, row.name, row.part)))
    }


def down_under(site: Site, held: Collection[Account]) -> Iterator[Element]:
    return (e for e in {e for account in held for e in elements_under(account)} if site.state(e) == "down")


def refresh_status(connection: Connection, site: Site, placement_ids: Collection[str]) -> None:
    for placement_id, held in holdings_of(connection, placement_ids).items():
        values = (
            {"status": "degraded"} if any(down_under(site, held)) else {"status": "active", "explanation": None}
        )
        connection.execute(placements.update().where(placements.c.id == placement_id).values(values))


def note_degraded(connection: Connection, placement_id: str, explanation: dict[str, Any]) -> None:
    is_it = (placements.c.id == placement_id) & (placements.c.status == "degraded")
    connection.execute(placements.update().where(is_it).values(explanation=explanation))
