"""/v1/jobs"""

import time
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from starlette.concurrency import run_in_threadpool

from app import limits
from app.api import answers
from app.api.dependencies import Db, JobId, Paging, Text
from app.schemas.responses import Job, JobStatus, Page
from app.store import jobs
from app.store.database import Row

router = APIRouter(prefix="/v1/jobs", tags=["Jobs"])
_LONG_RESULT_BYTES = 10_000  # unpacking more would hold up the event loop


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
    def read() -> Row:
        with db.glance() as connection:
            return jobs.get(connection, job_id)

    until, ended = time.monotonic() + wait, request.app.state.ended_jobs
    job = await ended.wait(job_id, min(wait, 1)) if wait and ended.was_just_accepted(job_id) else None
    job = job or await run_in_threadpool(read)
    while job.status in jobs.OPEN and time.monotonic() < until and not request.app.state.is_closing:
        job = await ended.wait(job_id, until - time.monotonic()) or await run_in_threadpool(read)
    if len(job.result or b"") > _LONG_RESULT_BYTES:
        return await run_in_threadpool(lambda: answers.json(jobs.document(job)))
    return answers.json(jobs.document(job))


@router.post("/{id}/finish", response_model=Job)
def finish_job(db: Db, job_id: JobId) -> Response:
    """End the solve now and keep its best answer; with none yet, the first that it finds.

    Wait for the job as usual. A 409 if it had already ended.
    """
    return answers.json(jobs.document(jobs.ask_to_finish(db, job_id)))


@router.post("/{id}/cancel", response_model=Job)
def cancel_job(db: Db, job_id: JobId) -> Response:
    """A cancelled job changes nothing. A 409 if it has already ended in another way."""
    return answers.json(jobs.document(jobs.cancel(db, job_id)))
