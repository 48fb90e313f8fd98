"""Connections to PostgreSQL that give up in seconds when its host vanishes without a reset.

Left alone, libpq waits a quarter of an hour for the kernel. The longest path to an error here is a statement
that is never acknowledged, and then one attempt to connect.
"""

import selectors
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import psycopg
import sqlalchemy as sa

_IDLE_IN_TRANSACTION_MS = 10_000  # a frozen process must not keep its locks
_PING_S = 3
_SLOW_FAILURE_S = 1
_DEFAULTS = {
    "connect_timeout": 3,
    "tcp_user_timeout": 4000,
    "keepalives_idle": 2,
    "keepalives_interval": 1,
    "keepalives_count": 3,
}


def create_engine(url: sa.URL, closed: threading.Event) -> sa.Engine:
    options = {name: value for name, value in _DEFAULTS.items() if name not in url.query}
    engine = sa.create_engine(
        url,
        pool_size=15,
        max_overflow=0,  # under load, connections beyond the pool are opened and closed for each request
        pool_timeout=0.5,  # Database asks again: the pool wakes nobody when an attempt to connect fails
        connect_args=options | {"client_encoding": "utf8"},
    )
    dialler = _Dialler(closed)
    sa.event.listen(engine, "do_connect", dialler.connect)
    sa.event.listen(engine, "connect", _prepare)
    sa.event.listen(engine, "checkout", dialler.check)
    return engine


class _Dialler:
    """Once the host is silent, one thread keeps trying. The others fail at once, instead of each in its turn."""

    def __init__(self, closed: threading.Event) -> None:
        self._closed, self._redialling = closed, threading.Lock()
        self._dial: Callable[[], psycopg.Connection[Any]]

    def connect(self, _dialect: object, _record: object, arguments: Any, options: dict[str, Any]) -> Any:
        if self._redialling.locked():
            raise psycopg.errors.ConnectionTimeout("connection failed: the database's host does not answer")
        self._dial, began = partial(psycopg.connect, *arguments, **options), time.monotonic()
        try:
            return self._dial()
        except psycopg.OperationalError:
            self._note_failure(began)
            raise

    def check(self, connection: Any, record: sa.pool.ConnectionPoolEntry, _proxy: object) -> None:
        """Has the pool replace its connections if this one, which has lain there, is dead."""
        began = time.monotonic()
        if record.info.get("was_used") and not _answers_ping(connection.pgconn):
            self._note_failure(began)
            raise sa.exc.InvalidatePoolError("the database does not answer")
        record.info["was_used"] = True

    def _note_failure(self, began: float) -> None:
        """A quick one is a refusal, which costs the next caller nothing to meet too."""
        if time.monotonic() > began + _SLOW_FAILURE_S and self._redialling.acquire(blocking=False):
            threading.Thread(target=self._redial, daemon=True).start()

    def _redial(self) -> None:
        try:
            while not self._closed.wait(0.1):
                with suppress(psycopg.OperationalError), self._dial():
                    return
        finally:
            self._redialling.release()


def _prepare(connection: Any, _: object) -> None:
    connection.execute(f"SET idle_in_transaction_session_timeout = {_IDLE_IN_TRANSACTION_MS}")
    connection.execute(f"SET tcp_user_timeout = {_IDLE_IN_TRANSACTION_MS}")  # if it freezes while it is sent rows
    connection.commit()


def _answers_ping(link: psycopg.pq.abc.PGconn) -> bool:
    """`pool_pre_ping` has no time limit, and a proxy may acknowledge packets for a host that is gone."""
    with suppress(psycopg.OperationalError), selectors.DefaultSelector() as selector:
        selector.register(link.socket, selectors.EVENT_READ)
        link.send_query(b"")
        while not link.is_busy() or selector.select(_PING_S):
            if link.is_busy():
                link.consume_input()
            elif (result := link.get_result()) is None:
                return True
            elif result.status != psycopg.pq.ExecStatus.EMPTY_QUERY:
                break
    return False
