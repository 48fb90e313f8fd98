"""Alembic's entry point. `rackfit migrate` passes its connection; the alembic command reads the settings."""

from alembic import context

from app.settings import Settings
from app.store.database import Connection, Database
from app.store.migrate import CONTEXT_OPTIONS
from app.store.tables import metadata


def _run(connection: Connection) -> None:
    context.configure(connection, target_metadata=metadata, **CONTEXT_OPTIONS)
    context.run_migrations()


if "connection" in context.config.attributes:
    _run(context.config.attributes["connection"])
else:
    with Database(Settings().database_url).write() as own:
        _run(own)
