"""The durable queue, on DBOS: one job at a time for each topology. No other module knows DBOS."""

from collections.abc import Callable, Collection

from dbos import DBOS, DBOSClient, EnqueueOptions, WorkflowSerializationFormat

from app.store import jobs, migrate
from app.store.database import Connection, Database, Row, new_id

_NAME = "rackfit"
_WORKFLOW = "run_job"
_VERSION = "1"  # DBOS runs a queued job only on its own version, so this does not follow releases
_POLL_S = 0.5  # its poll is costly, so workers call `wake` when there is a job
_DISCARDED_AT_ONCE = 1000
_FAILOVER, _RESUMED, _ORDINARY = 1, 2, 3
_OPEN = ["ENQUEUED", "PENDING"]
_ENDED = ["SUCCESS", "ERROR", "CANCELLED", "MAX_RECOVERY_ATTEMPTS_EXCEEDED"]


def migrate_all(db: Database) -> None:
    migrate.upgrade(db)
    DBOS.migrate(db.url_text)


class Queue:
    """The side that adds jobs, in the caller's transaction."""

    def __init__(self, db: Database) -> None:
        self._client = DBOSClient(
            system_database_engine=db.engine, application_name=_NAME, retry_connection_errors=False, lazy=True
        )

    def declare(self) -> None:
        """Before consuming starts: DBOS takes a second to notice a queue that is declared later."""
        self._client.register_queue(
            _NAME, worker_concurrency=1, partition_concurrency=1, polling_interval_sec=_POLL_S
        )

    def add(self, connection: Connection, job: Row, ticket: str | None = None) -> None:
        options: EnqueueOptions = {
            "queue_name": _NAME,
            "workflow_name": _WORKFLOW,
            "workflow_id": ticket or job.ticket,
            "app_version": _VERSION,
            "queue_partition_key": job.topology,
            "priority": _FAILOVER if jobs.is_urgent(job.kind, job.dry_run) else _RESUMED if ticket else _ORDINARY,
            "serialization_type": WorkflowSerializationFormat.PORTABLE,
        }
        self._client.enqueue_in_transaction(connection, options, job.id)

    def hand_back(self, connection: Connection, job: Row) -> None:
        if jobs.requeue(connection, job, ticket := new_id()):
            self.add(connection, job, ticket)

    def holders(self) -> dict[str, str | None]:
        """By open ticket, the worker that has it, if any."""
        found = self._client.list_workflows(status=_OPEN, name=_WORKFLOW, load_input=False, load_output=False)
        return {w.workflow_id: w.executor_id if w.status == "PENDING" else None for w in found}

    def discard_ended(self) -> bool:
        """Whether more may be left."""
        found = self._client.list_workflows(
            status=_ENDED, name=_WORKFLOW, limit=_DISCARDED_AT_ONCE, load_input=False, load_output=False
        )
        if found:
            self._client.delete_workflows([workflow.workflow_id for workflow in found])
        return len(found) == _DISCARDED_AT_ONCE


def start_consuming(db: Database, worker_id: str, run_job: Callable[[str], None]) -> None:
    """Call `run_job` with one job id at a time, at least once for each. Once in a process."""
    DBOS(
        config={
            "name": _NAME,
            "system_database_url": db.url_text,
            "system_database_engine": db.engine,
            "application_version": _VERSION,
            "executor_id": worker_id,
            "run_migrations": False,
            "use_listen_notify": False,
            "log_level": "WARNING",
        }
    )

    @DBOS.step(name="run")
    def step(job_id: str) -> None:
        run_job(job_id)

    @DBOS.workflow(name=_WORKFLOW, serialization_type=WorkflowSerializationFormat.PORTABLE)
    def workflow(job_id: str) -> None:
        step(job_id)

    DBOS.launch()


def wake() -> None:
    DBOS.wake_queue(_NAME)


def recover(worker_ids: Collection[str]) -> None:
    DBOS.recover_workflows(list(worker_ids))


def stop_consuming() -> None:
    DBOS.destroy(workflow_completion_timeout_sec=3)
