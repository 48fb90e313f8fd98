"""/v1/topologies"""

from typing import Annotated

from fastapi import APIRouter, Response

from app.api import answers, examples
from app.api.dependencies import Db, IfMatch, IfNoneMatch, Paging, TopologyName, body, require_same_name
from app.api.schema import takes
from app.schemas.responses import Page, StoredTopology
from app.schemas.topology import StateChanges, Topology
from app.store import topologies
from app.store.sites import get_topology

router = APIRouter(prefix="/v1/topologies")
Body = Annotated[Topology, body(Topology)]
_TAKES = takes(Topology, examples.TOPOLOGY)


@router.post("", tags=["Topologies"], status_code=201, response_model=StoredTopology, openapi_extra=_TAKES)
def store_topology(db: Db, topology: Body) -> Response:
    return answers.stored("topologies", StoredTopology, topologies.create(db, topology), is_new=True)


@router.get("", tags=["Topologies"], response_model=Page[StoredTopology])
def list_topologies(db: Db, window: Paging) -> Response:
    with db.read() as connection:
        rows = topologies.listed(connection, window.after, window.size + 1)
    return answers.json(window.page(rows, lambda row: row.name, lambda row: answers.summary(StoredTopology, row)))


@router.get("/{name}", tags=["Topologies"], response_model=Topology, responses={304: {}})
def read_topology(db: Db, name: TopologyName, if_none_match: IfNoneMatch = None) -> Response:
    """The document as it was stored, with the current states."""
    with db.read() as connection:
        row = get_topology(connection, name)
        unchanged = answers.not_modified(if_none_match, row.etag)
        return unchanged or answers.json(topologies.document(connection, row), headers=answers.etag(row.etag))


@router.put(
    "/{name}",
    tags=["Topologies"],
    response_model=StoredTopology,
    responses={201: {"model": StoredTopology}},
    openapi_extra=_TAKES,
)
def replace_topology(db: Db, name: TopologyName, topology: Body, if_match: IfMatch = None) -> Response:
    """Create or replace, states included. An edit that would undercut a reservation is a 409."""
    require_same_name(name, topology.name)
    return answers.stored("topologies", StoredTopology, *topologies.put(db, topology, if_match))


@router.patch(
    "/{name}",
    tags=["Topologies"],
    response_model=StoredTopology,
    openapi_extra=takes(StateChanges, examples.STATES),
)
def set_states(
    db: Db, name: TopologyName, changes: Annotated[StateChanges, body(StateChanges)], if_match: IfMatch = None
) -> Response:
    """Set states and move nothing. A placement that rests on something down becomes degraded."""
    return answers.stored(
        "topologies", StoredTopology, topologies.patch(db, name, changes, if_match), is_new=False
    )


@router.delete("/{name}", tags=["Removal"], status_code=204)
def delete_topology(db: Db, name: TopologyName, if_match: IfMatch = None) -> None:
    """A 409 while it has placements or unfinished jobs."""
    topologies.delete(db, name, if_match)
