"""Times the fleet page and its JSON on a large fleet. No test runs this.

python -m tests.acceptance.operations.measure_page [APPS [SCREENSHOT]]
"""

import statistics
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

from benchmarks.fleets import make_fleet
from mkcp_service.demo.processes import LocalBroker
from mkcp_service.store.migrate import migrate
from tests.support.browser import chromium
from tests.support.events import event
from tests.support.postgres import local_postgres
from tests.support.site import Site
from tests.support.store import apply
from tests.support.waiting import wait_for

PATHS = [
    "/api/apps",
    "/api/apps?search=app-777",
    "/api/apps?search=no-such-app",
    "/api/apps?status=pending",
    "/api/apps?server=us-1",
    "/api/regions",
    "/api/servers?region=us",
    "/metrics",
]


def report(what, action):
    seconds = []
    for _ in range(7):
        started = time.perf_counter()
        action()
        seconds.append(time.perf_counter() - started)
    print(f"  {what}: median {1000 * statistics.median(seconds):.0f} ms", flush=True)


def fetch(daemon, path):
    status, body = daemon.request(path)
    assert status == 200, body


def open_page(page, address):
    page.goto(f"http://{address}/")
    page.wait_for_function(
        "() => ['#app-list b', '#step-list tr', 'article:last-child .tile']"
        ".every((part) => document.querySelector(part))"
    )


def measure(site, fleet, screenshot):
    migrate(site.database)
    apply(site.database, *(event("server.updated", **each) for each in fleet["servers"]))
    apply(site.database, *(event("app.requested", **each) for each in fleet["apps"]))
    daemon = site.serve(time_limit=20, gap=0.05)
    wait_for(site.rests, "the plan", 900)
    for path in PATHS:
        report(path, partial(fetch, daemon, path))
    with chromium() as browser:
        page = browser.new_page(viewport={"width": 1440, "height": 900})
        report("the whole page", partial(open_page, page, daemon.address))
        if screenshot:
            page.screenshot(path=screenshot, full_page=True)


def main(apps=100_000, screenshot=None):
    fleet = make_fleet("vector", int(apps))
    with tempfile.TemporaryDirectory() as name, local_postgres() as postgres:
        folder = Path(name)
        for url in (f"sqlite:///{folder}/mkcp.db", postgres.new_database()):
            print(f"{url.partition(':')[0]}, {int(apps):,} apps, {len(fleet['servers']):,} servers")
            with (
                tempfile.TemporaryDirectory() as records,
                LocalBroker(Path(records)) as broker,
                Site(broker.wait_until_ready().address, url, folder) as site,
            ):
                measure(site, fleet, screenshot)


if __name__ == "__main__":
    main(*sys.argv[1:])
