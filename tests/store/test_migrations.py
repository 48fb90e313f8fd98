from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext

from app.errors import RackfitError
from app.jobs.queue import migrate_all
from app.store import migrate
from app.store.database import Database, normalise_url
from app.store.tables import metadata


@pytest.fixture
def db(database_url):
    with closing(Database(database_url)) as db:
        yield db


def test_simultaneous_migrations_build_exactly_the_tables(db):
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(migrate_all, [db] * 3))
    with db.read() as connection:
        context = MigrationContext.configure(connection, opts=migrate.CONTEXT_OPTIONS)
        assert compare_metadata(context, metadata) == []
        for table in metadata.tables.values():  # Alembic does not compare these
            checks = {check.name for check in table.constraints if isinstance(check, sa.CheckConstraint)}
            assert {check["name"] for check in sa.inspect(connection).get_check_constraints(table.name)} == checks


def test_a_later_release_s_schema_is_left_alone(db):
    migrate.upgrade(db)
    with db.write() as connection:
        connection.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(RackfitError, match="schema 9999"):
        migrate.upgrade(db)


@pytest.mark.parametrize("url", ["mysql://host/name", "sqlite://", "sqlite:///:memory:", "rackfit.db"])
def test_a_url_that_cannot_hold_a_ledger_is_refused(url):
    with pytest.raises(RackfitError, match="must be sqlite:///FILE or postgresql://"):
        normalise_url(url)
