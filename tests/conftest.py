import os
from contextlib import ExitStack
from functools import cache

import pytest
from hypothesis import HealthCheck, settings

from benchmarks.service import Service, scratch_database

POSTGRESQL_URL = os.environ.get("RACKFIT_TEST_POSTGRESQL_URL")

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def _server_url(kind):
    if kind == "postgresql" and not POSTGRESQL_URL:
        pytest.skip("RACKFIT_TEST_POSTGRESQL_URL is not set")
    return POSTGRESQL_URL if kind == "postgresql" else None


@pytest.fixture(params=["sqlite", "postgresql"])
def database_url(request):
    """An empty database of each kind."""
    with scratch_database(_server_url(request.param)) as url:
        yield url


@pytest.fixture(scope="session")
def services():
    """Starts one shared service for each kind of database, when it is first asked for."""
    with ExitStack() as stack:
        yield cache(
            lambda kind: stack.enter_context(Service(stack.enter_context(scratch_database(_server_url(kind)))))
        )


@pytest.fixture(params=["sqlite", "postgresql"])
def service(request, services):
    """A shared service on each kind of database. Tests keep out of each other's way by unique names."""
    return services(request.param)


@pytest.fixture
def client(services):
    """A client of the shared service on SQLite, for tests that do not depend on the database."""
    return services("sqlite").client
