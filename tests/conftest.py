"""Fixtures that start real servers. Each test worker has its own broker and PostgreSQL."""

import fcntl
import os
from contextlib import closing

import pytest
from sqlalchemy import make_url

from mkcp_service import redaction
from mkcp_service.demo.processes import LocalBroker
from mkcp_service.planning import warm_up
from mkcp_service.store.database import Database
from mkcp_service.store.migrate import migrate
from tests.support.postgres import local_postgres
from tests.support.site import Site

OTHER_CLUSTER = "MKCP_TEST_KAFKA_BOOTSTRAP"


@pytest.fixture(autouse=True, scope="session")
def _without_the_users_settings():
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("MKCP_")]:
            if name != OTHER_CLUSTER:
                patch.delenv(name)
        yield


@pytest.fixture(autouse=True)
def _forgetting_its_secrets(monkeypatch):
    """A test's one-letter password would be masked in every message of the tests after it."""
    monkeypatch.setattr(redaction, "_secrets", set(redaction._secrets))


@pytest.fixture(scope="session")
def warm_engine(tmp_path_factory):
    """Compiles the engine once, so that no daemon or worker compiles it beside another."""
    folder = tmp_path_factory.getbasetemp()
    if "PYTEST_XDIST_WORKER" in os.environ:  # otherwise unrelated runs share the parent
        folder = folder.parent
    with (folder / "warm-up.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        warm_up()


@pytest.fixture(scope="session")
def local_broker(tmp_path_factory):
    with LocalBroker(tmp_path_factory.mktemp("broker")) as broker:
        yield broker.wait_until_ready()


@pytest.fixture(scope="session")
def bootstrap(request):
    return os.environ.get(OTHER_CLUSTER) or request.getfixturevalue("local_broker").address


@pytest.fixture
def own_broker(tmp_path):
    """A local broker that the test may stop, whichever cluster the other tests use."""
    with LocalBroker(tmp_path) as broker:
        yield broker.wait_until_ready()


@pytest.fixture(scope="session")
def postgres():
    with local_postgres() as server:
        yield server


@pytest.fixture(params=["sqlite", "postgresql"])
def database_url(request, tmp_path):
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path}/mkcp.db"
    return request.getfixturevalue("postgres").new_database()


@pytest.fixture
def database(database_url):
    with closing(Database(make_url(database_url))) as database:
        migrate(database)
        yield database


@pytest.fixture
def site(bootstrap, database_url, tmp_path, warm_engine):
    """Topics and a database of the test's own, on each kind of database."""
    with Site(bootstrap, database_url, tmp_path) as site:
        yield site
        site.print_logs()  # which pytest shows if the test has failed


@pytest.fixture
def local_site(local_broker, database_url, tmp_path):
    """As `site`, on a broker that a gateway can stand before. Daemons need `warm_engine` too."""
    with Site(local_broker.address, database_url, tmp_path) as site:
        yield site
        site.print_logs()
