"""/v1/jobs"""

import asyncio
import time
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from starlette.concurrency import run_in_threadpool

from app import limits
from app.api import answers
from app.api.dependencies import Db, JobId, Paging, Text
from app.schemas.responses import Job, JobStatus, Page
from app.store import jobs

router = APIRouter(prefix="/v1/jobs", tags=["Jobs"])
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.01, 0.05


@router.get("", response_model=Page[Job])
def list_jobs(
    db: Db,
    window: Paging,
    status: JobStatus | None = None,
    topology: Text | None = None,
    brief: Annotated[bool, Query(description="Leave `placements` and `moves` empty.")] = False,
) -> Response:
    """The newest first."""
    with db.read() as connection:
        rows = jobs.listed(connection, status, topology, brief, window.after, window.size + 1)
    return answers.json(window.page(rows, lambda row: row.id, jobs.document))


@router.get("/{id}", response_model=Job)
async def read_job(
    request: Request,
    db: Db,
    job_id: JobId,
    wait: Annotated[float, Query(ge=0, le=limits.WAIT_S, description="Seconds to wait for the job to end.")] = 0,
) -> Response:
    began = time.monotonic()

    def answer_if_due() -> Response | None:
        with db.glance() as connection:
            job = jobs.get(connection, job_id)
        is_due = job.status not in jobs.OPEN or time.monotonic() >= began + wait or request.app.state.is_closing
        return answers.json(jobs.document(job)) if is_due else None

    while (answer := await run_in_threadpool(answer_if_due)) is None:
        await asyncio.sleep(min(_FIRST_PAUSE_S + (time.monotonic() - began) / 20, _LONGEST_PAUSE_S))
    return answer


@router.post("/{id}/cancel", response_model=Job)
def cancel_job(db: Db, job_id: JobId) -> Response:
    """A cancelled job changes nothing. A 409 if it has already ended in another way."""
    return answers.json(jobs.document(jobs.cancel(db, job_id)))
