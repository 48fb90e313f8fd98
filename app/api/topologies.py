"""/v1/topologies"""

from typing import Annotated

from fastapi import APIRouter, Query, Response

from app.api import answers, examples, replacing
from app.api.conditions import Conditional
from app.api.dependencies import Db, Paging, TopologyName, body, require_same_name
from app.api.schema import takes
from app.schemas.responses import Page, StoredTopology
from app.schemas.topology import StateChanges, Topology
from app.store import topologies
from app.store.sites import get_topology

router = APIRouter(prefix="/v1/topologies")
Body = Annotated[Topology, body(Topology)]
SYNC = "Keep the states that the document leaves out, and accept it even where it undercuts a reservation."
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
def read_topology(db: Db, name: TopologyName, conditions: Conditional) -> Response:
    """The document as it was stored, with the current states."""
    with db.read() as connection:
        row = get_topology(connection, name)
        unchanged = conditions.not_modified(row.etag)
        return unchanged or answers.json(topologies.document(connection, row), headers=answers.etag(row.etag))


@router.put(
    "/{name}",
    tags=["Topologies"],
    response_model=StoredTopology,
    responses={201: {"model": StoredTopology}},
    openapi_extra=_TAKES,
)
def replace_topology(
    db: Db,
    name: TopologyName,
    topology: Body,
    conditions: Conditional,
    sync: Annotated[bool, Query(description=SYNC)] = False,
) -> Response:
    """Create or replace, states included. Without `sync`, an edit that would undercut a reservation is a 409."""
    require_same_name(name, topology.name)
    replaced, warnings = replacing.replace_topology(db, topology, sync, *conditions)
    effects = {"warnings": warnings, "rerouted": replaced.rerouted, "degraded": replaced.undercut}
    answer = answers.stored(
        "topologies", StoredTopology, replaced.topology, replaced.is_new, **{k: v for k, v in effects.items() if v}
    )
    answer.headers.update(answers.warnings(warnings))
    return answer


@router.patch(
    "/{name}",
    tags=["Topologies"],
    response_model=StoredTopology,
    openapi_extra=takes(StateChanges, examples.STATES),
)
def set_states(
    db: Db, name: TopologyName, changes: Annotated[StateChanges, body(StateChanges)], conditions: Conditional
) -> Response:
    """Set states and move nothing. A placement that rests on something down becomes degraded."""
    return answers.stored(
        "topologies", StoredTopology, topologies.patch(db, name, changes, *conditions), is_new=False
    )


@router.delete("/{name}", tags=["Removal"], status_code=204)
def delete_topology(db: Db, name: TopologyName, conditions: Conditional) -> None:
    """A 409 while it has placements or unfinished jobs."""
    topologies.delete(db, name, *conditions)
