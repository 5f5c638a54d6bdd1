import shutil
from contextlib import nullcontext

import pytest

from tests.acceptance.operations.fleet import EVENTS, TOKEN
from tests.support.programs import program
from tests.support.prometheus import Prometheus
from tests.support.site import Site


@pytest.fixture(scope="package")
def shared_site(bootstrap, warm_engine, tmp_path_factory):
    folder = tmp_path_factory.mktemp("operations")
    with Site(bootstrap, f"sqlite:///{folder}/mkcp.db", folder) as site:
        site.send(*EVENTS)
        # The tests expect the best plan, on a busy machine too. A solve ends once that is proved.
        site.start(http_token=TOKEN, time_limit=30)
        yield site


@pytest.fixture(scope="package")
def _early_prometheus(shared_site):
    """It idles five seconds before its first scrape, so it starts while the daemon does."""
    target = shared_site.daemons[0].address
    installed = shutil.which("prometheus")
    with Prometheus(shared_site.folder, target, TOKEN) if installed else nullcontext() as server:
        yield server


@pytest.fixture(scope="package")
def daemon(shared_site, _early_prometheus):
    daemon = shared_site.daemons[0].wait_until_ready(120)
    shared_site.settle()
    return daemon


@pytest.fixture
def prometheus(daemon, _early_prometheus):
    program("prometheus", package="prometheus")
    return _early_prometheus.wait_until_ready()
