"""Whether a new topology document carries what is reserved, worked out before the topology is locked."""

from collections.abc import Sequence

import sqlalchemy as sa

from app import limits
from app.errors import Code, Fault, RackfitError
from app.model.arrays import NONE
from app.model.fabric import MEMBERS, Account, Element, Fabric
from app.model.health import Health, health_of
from app.model.holdings import breaches
from app.model.site import RecordedState, Site
from app.store import audit, bulk, placements, tables
from app.store.database import Connection, Row, allow_long_pauses, streamed
from app.store.sites import Basis, states_since
from app.store.tables import ledger

# What may be checked under the lock: a few tenths of a second's work.
_FEW_ACCOUNTS = 20_000
_FEW_RECORD_BYTES = 200_000


class Review:
    """Checks every placement once, or raises a 409. `catch_up` then checks only what has changed."""

    def __init__(self, connection: Connection, topology: Row, fabric: Fabric) -> None:
        allow_long_pauses(connection)
        self._fabric, self._basis = fabric, Basis.of(topology)
        self.drains = self._lasting_drains(connection)
        self._site = Site.empty(fabric).with_states(self.drains)
        self._versions: dict[str, int] = {}
        self._healths: dict[str, tuple[Health, bool]] = {}
        self._resized: dict[Account, tuple[int, int]] = {}  # what is reserved, and the new capacity
        _refuse(self._check_placements(connection, placements.ids(connection, topology.id)))
        self._check_ledger(connection, since=NONE)

    def is_far_behind(self, connection: Connection) -> bool:
        changed = sa.select(ledger.c.kind).where(self._is_newer(self._basis.generation))
        return (
            connection.scalar(changed.offset(_FEW_ACCOUNTS).limit(1)) is not None
            or sum(self._changed_placements(connection).values()) > _FEW_RECORD_BYTES
        )

    def catch_up(self, connection: Connection, topology: Row) -> bool:
        """False if only a new review can tell whether the document fits."""
        if Basis.of(topology) == self._basis:
            return True
        if Basis.of(topology)[:2] != self._basis[:2] or self._lasting_drains(connection) != self.drains:
            return False
        allow_long_pauses(connection)
        since, self._basis = self._basis.generation, Basis.of(topology)
        conflicts = self._check_placements(connection, list(self._changed_placements(connection)))
        return not conflicts and self._check_ledger(connection, since)

    def apply(self, connection: Connection) -> None:
        """Write the new capacities and statuses. The caller holds the lock, and has caught up under it."""
        topology_id, _, generation = self._basis
        connection.execute(ledger.delete().where(ledger.c.topology_id == topology_id, ledger.c.reserved == 0))
        insert = bulk.insert_rows(connection.dialect.name, ledger)
        resize = insert.on_conflict_do_update(
            index_elements=list(ledger.primary_key), set_={"capacity": insert.excluded.capacity}
        )
        rows = ((topology_id, *account, *amounts, generation) for account, amounts in self._resized.items())
        for batch in bulk.parameters(rows):
            connection.execute(resize, batch)
        ailing = set(placements.needing_repair(connection, topology_id))
        for placement_id, (health, has_unrouted) in self._healths.items():
            if health.needs_repair or placement_id in ailing:
                placements.set_health(connection, placement_id, health, has_unrouted)

    def _lasting_drains(self, connection: Connection) -> dict[Element, RecordedState]:
        """A drain goes on while its server stays in maintenance."""
        site, recorded = Site.empty(self._fabric), states_since(connection, self._basis.topology_id, 0)
        return {e: state for e, state in recorded.items() if state == "draining" and site.is_in(e, "maintenance")}

    def _is_newer(self, generation: int) -> sa.ColumnElement[bool]:
        return (ledger.c.topology_id == self._basis.topology_id) & (ledger.c.generation > generation)

    def _changed_placements(self, connection: Connection) -> dict[str, int]:
        """With the size of each one's record."""
        stored = tables.placements.c
        query = sa.select(stored.id, stored.version, sa.func.length(stored.record))
        rows = connection.execute(query.where(stored.topology_id == self._basis.topology_id))
        return {id: size for id, version, size in rows if self._versions.get(id) != version}

    def _check_placements(self, connection: Connection, placement_ids: list[str]) -> list[audit.Conflict]:
        stored = placements.load(connection, placement_ids)
        if conflicts := list(audit.conflicts(self._fabric, stored)):
            return conflicts
        for held in stored:
            self._versions[held.id] = held.version
            self._healths[held.id] = health_of(self._site, held.holdings), bool(held.record.unrouted)
        return []

    def _check_ledger(self, connection: Connection, since: int) -> bool:
        """Whether each account that changed since then still fits."""
        fits, members = True, {}
        columns = sa.select(ledger.c.kind, ledger.c.name, ledger.c.part, ledger.c.reserved, ledger.c.capacity)
        for kind, name, part, reserved, old in streamed(connection, columns.where(self._is_newer(since))):
            capacity = self._fabric.capacity_of(account := Account(kind, name, part)) or 0
            if kind == MEMBERS:
                members[account] = reserved
            fits &= reserved <= capacity
            self._resized.pop(account, None)
            if reserved and capacity != old:
                self._resized[account] = reserved, capacity
        self._site = self._site.with_members(members)
        return fits and not any(breaches(self._site, {account.part for account in members}))


def _refuse(conflicts: Sequence[audit.Conflict]) -> None:
    if conflicts:
        in_the_way = sorted({placement for conflict in conflicts for placement in conflict.placements})
        faults = [
            Fault("", f"{detail} (placement {', '.join(ids[:5])})")
            for detail, ids in conflicts[: limits.REPORTED_FAULTS]
        ]
        detail = f"The edit would undercut what is reserved: {faults[0].detail}."
        raise RackfitError(Code.IN_USE, detail, faults, in_the_way)
