"""Reading and releasing placements."""

from typing import Literal

from fastapi import APIRouter, Response

from app.api import answers
from app.api.conditions import Conditional
from app.api.dependencies import Db, Paging, PlacementId, Text
from app.schemas.responses import Flow, Page, Placement, PlacementHeadroom
from app.store import ledger, placements
from app.views.capacity import headroom
from app.views.routes import flows

router = APIRouter(prefix="/v1/placements")


@router.get("", tags=["Placements"], response_model=Page[Placement])
def list_placements(
    db: Db, window: Paging, topology: Text | None = None, status: Literal["active", "degraded"] | None = None
) -> Response:
    """The oldest first."""
    with db.read() as connection:
        rows = placements.listed(connection, topology, status, window.after, window.size + 1)
        return answers.json(
            window.page(rows, lambda row: row.id, lambda row: placements.document(connection, row))
        )


@router.get("/{id}", tags=["Placements"], response_model=Placement, responses={304: {}})
def read_placement(db: Db, placement_id: PlacementId, conditions: Conditional) -> Response:
    """Its ETag guards a change or a release, and a neighbour's reservation does not fail that."""
    with db.read() as connection:
        placement, loads = placements.get(connection, placement_id), placements.loads(connection, placement_id)
        etag = placements.etag(placement, loads)
        unchanged = conditions.not_modified(etag)
        return unchanged or answers.json(
            placements.document(connection, placement, loads), 200, answers.etag(etag)
        )


@router.get("/{id}/routes", tags=["Placements"], response_model=Page[Flow])
def list_routes(db: Db, placement_id: PlacementId, window: Paging) -> Response:
    """The paths that each flow takes."""
    with db.read() as connection:
        record = placements.record_of(placements.get(connection, placement_id))
    return answers.json(window.page_from_offset(flows(record, window.offset, window.size + 1)))


@router.get("/{id}/headroom", tags=["Capacity"], response_model=PlacementHeadroom)
def read_placement_headroom(db: Db, placement_id: PlacementId) -> Response:
    """By what factor its traffic and I/O can grow on their present routes before a link is full."""
    with db.read() as connection:
        return answers.json(headroom(placements.loads(connection, placements.get(connection, placement_id).id)))


@router.delete("/{id}", tags=["Removal"], status_code=204)
def release_placement(db: Db, placement_id: PlacementId, conditions: Conditional) -> None:
    """Give back all that it holds, and cancel any change to it."""
    ledger.release(db, placement_id, *conditions)
