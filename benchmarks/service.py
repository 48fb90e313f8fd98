"""Real Rackfit processes on loopback, and scratch databases for them. The tests use them too."""

import json
import os
import subprocess
import sysconfig
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Self

import httpx
import psutil
import sqlalchemy as sa

from app.store.database import normalise_url

Json = dict[str, Any]
_RACKFIT = str(Path(sysconfig.get_path("scripts"), "rackfit"))
_READY_WITHIN_S = 240  # the first start compiles the solver


@contextmanager
def scratch_database(postgresql_url: str | None = None) -> Iterator[str]:
    """An SQLite file, or a new database on the given PostgreSQL server."""
    if postgresql_url is None:
        with tempfile.TemporaryDirectory() as folder:
            yield f"sqlite:///{folder}/rackfit.db"
        return
    url, name = normalise_url(postgresql_url), f"rackfit_scratch_{uuid.uuid4().hex}"
    engine = sa.create_engine(url, isolation_level="AUTOCOMMIT", poolclass=sa.NullPool)
    with engine.connect() as connection:
        connection.exec_driver_sql(f"CREATE DATABASE {name} ENCODING 'UTF8' TEMPLATE template0")
    try:
        yield url.set(database=name).render_as_string(hide_password=False)
    finally:
        with engine.connect() as connection:
            connection.exec_driver_sql(f"DROP DATABASE {name} WITH (FORCE)")


def wait_until(condition: Callable[[], object], what: str, timeout_s: float = 60) -> None:
    deadline = time.monotonic() + timeout_s
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {timeout_s} s for {what}")
        time.sleep(0.02)


class Process:
    """One `rackfit` command. Settings are given by their names in lower case, without the prefix."""

    def __init__(
        self,
        database_url: str,
        *arguments: str,
        settings: Mapping[str, object] | None = None,
        program: str = _RACKFIT,
    ) -> None:
        inherited = {
            k: v for k, v in os.environ.items() if not k.startswith("RACKFIT_") or k == "RACKFIT_CACHE_DIR"
        }
        own = {f"RACKFIT_{name.upper()}": str(value) for name, value in (settings or {}).items()}
        self.database_url = database_url
        self._folder = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        self._log = Path(self._folder.name, "log")
        own["TMPDIR"] = self._folder.name  # a killed process cannot clear up after itself
        with self._log.open("wb") as log:
            command = [program, *arguments, "--database", database_url]
            self.popen = subprocess.Popen(command, stdout=log, stderr=log, env=inherited | own)

    @property
    def log(self) -> str:
        return self._log.read_text()

    def wait_for_log(self, text: str) -> None:
        wait_until(lambda: text in self.log or self.popen.poll() is not None, repr(text), _READY_WITHIN_S)
        if text not in self.log:
            raise RuntimeError(f"rackfit exited:\n{self.log}")

    def family(self) -> list[psutil.Process]:
        with suppress(psutil.Error):
            if self.popen.poll() is None:
                process = psutil.Process(self.popen.pid)
                return [process, *process.children(recursive=True)]
        return []

    def events(self, event: str) -> list[Json]:
        """The whole lines of the log that report this event."""
        lines = (json.loads(line) for line in self.log.split("\n")[:-1] if line.startswith("{"))
        return [line for line in lines if line["event"] == event]

    def kill(self) -> None:
        """SIGKILL to it and to all that it started."""
        for process in self.family():
            with suppress(psutil.Error):
                process.kill()
        self.popen.wait()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()
        self._folder.cleanup()


class Service(Process):
    """`rackfit serve` on a free port, ready when it has been constructed."""

    def __init__(
        self,
        database_url: str,
        workers: int = 1,
        settings: Mapping[str, object] | None = None,
        program: str | None = None,
    ) -> None:
        super().__init__(
            database_url,
            "serve",
            "--port",
            "0",
            "--workers",
            str(workers),
            settings=settings,
            program=program or _RACKFIT,
        )
        try:
            self.wait_for_log("/docs")
            self.url = self.log.partition("Swagger UI: ")[2].partition("/docs")[0]
            if workers:
                self.wait_for_log("worker ready")
        except BaseException:
            super().__exit__()
            raise
        self.client = Client(base_url=self.url, timeout=120, trust_env=False)

    def __exit__(self, *_: object) -> None:
        self.client.close()
        super().__exit__()


class Client(httpx.Client):
    def read(self, path: str, **parameters: Any) -> Json:
        document: Json = self.get(path, params=parameters).raise_for_status().json()
        return document

    def send_document(self, path: str, document: Json, **headers: str) -> Json:
        response = self.post(path, json=document, headers=headers)
        if response.is_error:
            raise RuntimeError(f"POST {path}: {response.status_code} {response.text[:1000]}")
        answer: Json = response.json()
        return answer

    def wait(self, job: Json, timeout_s: float = 600) -> Json:
        deadline = time.monotonic() + timeout_s
        while job["status"] in ("queued", "running") and time.monotonic() < deadline:
            job = self.read(f"/v1/jobs/{job['id']}", wait=10)
        return job

    def run(self, path: str, request: Json) -> Json:
        """Start a job, and return it when it has ended."""
        return self.wait(self.send_document(path, request))

    def place(self, topology: str, *applications: Json | str, dry_run: bool = False, **options: Any) -> Json:
        request = {"topology": topology, "applications": applications, "dry_run": dry_run, "options": options}
        return self.run("/v1/placements", request)
