"""Stores a topology over the one of its name, for a PUT or an import, and says what that did."""

from app.model.fabric import NETWORKS, Element
from app.planning.refitting import refit
from app.schemas.topology import Topology
from app.store import topologies
from app.store.database import Database
from app.store.topologies import Replaced

_MOST_NAMED = 10


def replace_topology(
    db: Database, topology: Topology, is_sync: bool, if_match: str | None = None, if_none_match: str | None = None
) -> tuple[Replaced, list[str]]:
    """And the warnings."""
    replaced, warnings = topologies.replace(db, topology, if_match, if_none_match, refit, is_sync), []
    if replaced.revived and not is_sync:
        names = _some([_named(element) for element in replaced.revived])
        warnings.append(
            f"This revived what was down or in maintenance: {names}. With ?sync=true, states are kept."
        )
    if replaced.undercut:
        names = _some(list(replaced.undercut))
        warnings.append(
            f"These placements no longer fit, and are degraded until a failover repairs them: {names}."
        )
    return replaced, warnings


def _named(element: Element) -> str:
    kind, name, peer = element
    return f"the link between {name!r} and {peer!r}" if kind in NETWORKS else f"{kind} {name!r}"


def _some(names: list[str]) -> str:
    return ", ".join(names[:_MOST_NAMED]) + (
        f" and {len(names) - _MOST_NAMED:,} more" if names[_MOST_NAMED:] else ""
    )
