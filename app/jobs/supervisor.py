"""The worker processes that `rackfit serve` keeps running beside the API."""

import os
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import structlog

log = structlog.get_logger(__name__)
_STOP_WAIT_S = 10
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.5, 10.0
_SHORT_LIFE_S = 60


@contextmanager
def supervised_workers(count: int, database_url: str) -> Iterator[None]:
    stopping = threading.Event()
    keepers = [threading.Thread(target=_keep_running, args=(database_url, stopping)) for _ in range(count)]
    for keeper in keepers:
        keeper.start()
    try:
        yield
    finally:
        stopping.set()
        for keeper in keepers:
            keeper.join()


def _keep_running(database_url: str, stopping: threading.Event) -> None:
    # A worker stops when its standard input closes, which also happens if this process is killed.
    # -P keeps a folder named app in the current directory from being imported in place of Rackfit.
    command = [sys.executable, "-P", "-m", "app", "worker", "--follow-stdin"]
    environment = os.environ | {"RACKFIT_DATABASE_URL": database_url}
    pause_s = _FIRST_PAUSE_S
    while not stopping.is_set():
        began = time.monotonic()
        # In a session of its own it does not get the terminal's Ctrl-C, which would look like a crash.
        with subprocess.Popen(command, stdin=subprocess.PIPE, env=environment, start_new_session=True) as worker:
            while worker.poll() is None and not stopping.wait(0.2):
                pass
            try:
                worker.communicate(timeout=_STOP_WAIT_S)
            except subprocess.TimeoutExpired:
                worker.kill()
        # One that gives up at once will do so again, and each start costs seconds of a core.
        keeps_failing = worker.returncode > 0 and time.monotonic() < began + _SHORT_LIFE_S
        pause_s = min(2 * pause_s, _LONGEST_PAUSE_S) if keeps_failing else _FIRST_PAUSE_S
        if not stopping.wait(pause_s):
            log.error("a worker exited, and is being replaced", exit_code=worker.returncode)
