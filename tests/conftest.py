import os
from contextlib import ExitStack
from functools import cache, partial

import pytest
from hypothesis import HealthCheck, settings

from app.solver import contradictions
from benchmarks.service import Service, scratch_database

pytest.register_assert_rewrite("tests.support")
from tests.support.rig import Rig  # noqa: E402
from tests.support.site import sites  # noqa: E402

POSTGRESQL_URL = os.environ.get("RACKFIT_TEST_POSTGRESQL_URL")

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
contradictions.is_fatal = True


def pytest_collection_modifyitems(items):
    """The tests that start many processes go first, or one pytest worker is left with them all at the end."""
    items.sort(key=lambda item: item.path.name != "test_recovery.py")


def _server_url(kind):
    if kind == "postgresql" and not POSTGRESQL_URL:
        pytest.skip("RACKFIT_TEST_POSTGRESQL_URL is not set")
    return POSTGRESQL_URL if kind == "postgresql" else None


@pytest.fixture(params=["sqlite", "postgresql"])
def database_url(request):
    """An empty database of each kind."""
    with scratch_database(_server_url(request.param)) as url:
        yield url


@pytest.fixture
def postgresql_url():
    """The server, for tests that make a database of their own on it."""
    return _server_url("postgresql")


@pytest.fixture(scope="session")
def shared():
    """Starts one Service or Rig for each kind of database, when it is first asked for."""
    with ExitStack() as stack:
        yield cache(
            lambda start, kind: stack.enter_context(
                start(stack.enter_context(scratch_database(_server_url(kind))))
            )
        )


@pytest.fixture(scope="session")
def services(shared):
    return partial(shared, Service)


@pytest.fixture(params=["sqlite", "postgresql"])
def service(request, services):
    """A shared service on each kind of database. Tests keep out of each other's way by unique names."""
    return services(request.param)


@pytest.fixture
def client(services):
    """A client of the shared service on SQLite, for tests that do not depend on the database."""
    return services("sqlite").client


@pytest.fixture
def site(service):
    """Stores a topology on the shared service of each kind, and audits it after the test."""
    with sites(service.client) as store:
        yield store


@pytest.fixture(params=["sqlite", "postgresql"])
def rig(request, shared):
    """A shared Rig on each kind of database, with an empty queue."""
    rig = shared(Rig, request.param)
    yield rig
    rig.reset()


@pytest.fixture
def all_rigs(shared):
    """Those on every database that is available, for inputs that are costly to make twice."""
    rigs = [shared(Rig, kind) for kind in ("sqlite", "postgresql") if kind == "sqlite" or POSTGRESQL_URL]
    yield rigs
    for rig in rigs:
        rig.reset()


@pytest.fixture
def rig_site(rig):
    with sites(rig.client) as store:
        yield store
