"""The fleet page, in a real browser."""

from contextlib import closing

import pytest
from playwright.sync_api import expect

from mkcp_service.settings import HttpSettings
from mkcp_service.web.server import serve_http
from tests.acceptance.operations.fleet import MARKUP, ODD_REGION, ODD_SERVER, PROFIT, TOKEN
from tests.support.browser import chromium
from tests.support.events import app, event, failed, server, withdrawn
from tests.support.leader import Leader
from tests.support.marks import on_sqlite
from tests.support.web import plan, routes_over


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def page(browser, daemon):
    """At the page's request for the token. No script may fail, and nothing may be blocked."""
    origin, faults, requests = f"http://{daemon.address}/", [], []
    with closing(browser.new_page()) as page:
        page.set_default_timeout(60_000)
        page.on("pageerror", lambda error: faults.append(error.message))
        page.on("console", lambda m: "Failed to load resource" in m.text or faults.append(m.text))
        page.on("request", lambda request: requests.append(request.url))
        response = page.goto(origin)
        assert response.status == 401
        policy = response.headers["content-security-policy"]
        assert policy.startswith("default-src 'none'")
        assert "unsafe" not in policy
        yield page
    assert faults == []
    assert all(url.startswith(origin) and TOKEN not in url for url in requests)


def poll_now(page):
    """As coming back to the tab does."""
    page.evaluate("document.dispatchEvent(new Event('visibilitychange'))")


def log_in(page, token=TOKEN):
    page.get_by_label("This daemon wants its token").fill(token)
    page.keyboard.press("Enter")


def test_the_page_asks_for_the_token_then_shows_and_follows_the_fleet(page, shared_site):
    log_in(page, "wrong")
    expect(page.get_by_text("That is not the daemon's token.")).to_be_visible()
    expect(page.locator("main")).to_be_hidden()
    log_in(page)
    profit = page.locator("#figures dd").first
    expect(profit).to_have_text(str(PROFIT))
    expect(page.locator("#regions h2")).to_have_text([ODD_REGION, "eu", "us"])
    page.get_by_label("us-1, active, cpu 80%, memory 25%").hover()
    expect(page.get_by_role("tooltip")).to_contain_text("13 apps")
    expect(page.get_by_role("tooltip")).to_contain_text("memory 25%, 2 of 8Gi")

    try:
        shared_site.send(app("latecomer", 1, 1000))
        expect(profit).to_have_text(f"{PROFIT + 1000:,}")
        expect(page.locator("#step-list tr")).to_have_text(["startlatecomerus-1 in us"])
        expect(page.get_by_label("us-1, active, cpu 90%")).to_be_visible()
    finally:
        shared_site.settle(withdrawn("latecomer"))
    page.locator("#profit-chart rect").first.click()
    expect(page.locator("#step-counts")).to_have_text("15 starts, 0 stops, 0 moves, 0 evictions")

    # An outage leaves what is drawn, and says that it is old.
    page.route("**/api/status?*", lambda route: route.abort())
    poll_now(page)
    expect(page.locator("#problems")).to_contain_text("The daemon does not answer")
    expect(profit).to_be_visible()


def test_the_search_says_where_an_app_is_or_why_not_and_ids_stay_text(page):
    log_in(page)
    search, entries = page.get_by_role("searchbox"), page.locator("#app-list li")
    names = page.locator("#app-list .title b")

    search.fill("shop")  # twelve ids sort before it, and contain it
    expect(names.first).to_have_text("shop")
    expect(entries.first).to_contain_text("us on us-1 (cpu 5, memory 2Gi)")
    page.locator("#app-pages").get_by_text("Next").click()
    expect(names.first).to_have_text("a-shop-05")

    search.fill("MAPS")
    expect(entries).to_have_count(1)
    for words in ("rejected", "outbid", "It would have to earn about"):
        expect(entries).to_contain_text(words)
    search.fill("nothing%")
    expect(entries).to_have_text("No app matches.")
    search.fill("")
    expect(entries).to_have_count(5)
    page.get_by_role("button", name="Rejected").click()
    expect(names).to_have_text(["maps", "vast"])

    page.get_by_label(f"{ODD_SERVER}, active").click()
    expect(names).to_have_text([MARKUP])
    page.reload()  # the address holds the search, and the tab the token
    expect(page.locator("#server-filter b")).to_have_text(ODD_SERVER)
    expect(names).to_have_text([MARKUP])
    expect(page.locator("img, bdi *")).to_have_count(0)
    assert page.title() == "mkcp fleet"


@on_sqlite
def test_with_no_token_the_page_starts_empty_and_pages_a_large_fleet(browser, database):
    with (
        serve_http(HttpSettings("127.0.0.1:0"), routes_over(database)) as address,
        closing(browser.new_page()) as page,
    ):
        assert page.goto(f"http://{address}/").status == 200
        expect(page.get_by_text("No plan yet")).to_be_visible()

        large = [server(f"s{number}", region="__proto__") for number in range(130)]
        plan(database, *large, *(server(f"only-{n}", region=f"r{n}") for n in range(6)))
        poll_now(page)
        first = page.locator("article").first
        expect(first.locator(".tile")).to_have_count(120)
        expect(first.locator(".fullness div").first).to_contain_text("130")
        first.get_by_text("Next").click()
        expect(first.locator(".tile")).to_have_count(10)
        page.locator("#region-pages").get_by_text("Next").click()
        expect(page.locator("#regions h2")).to_have_text(["r5"])
        expect(page.get_by_label("only-5, active")).to_be_visible()


@on_sqlite
def test_a_ready_daemons_page_shows_what_is_wrong_with_its_topics(browser, database):
    routes = routes_over(database, warnings=lambda: ["mkcp.plans is compacted"])
    with (
        serve_http(HttpSettings("127.0.0.1:0"), routes) as address,
        closing(browser.new_page()) as page,
    ):
        page.goto(f"http://{address}/")
        expect(page.get_by_text("mkcp.plans is compacted")).to_be_visible()
        expect(page.locator("#health .badge")).to_have_text("ready")


@on_sqlite
@pytest.mark.usefixtures("warm_engine")
def test_it_shows_open_failed_and_overdue_steps_and_errors_as_text(browser, database):
    leader = Leader(database, execution="confirmed", step_timeout=60, retry_delay=10**6)
    leader.run(server("s"), app("broken"), app("silent"))
    leader.between(failed(1, 1, MARKUP))
    leader.between(seconds=61)
    leader.between(app("slow"))
    routes = routes_over(database, terms=leader.settings.terms())
    with (
        serve_http(HttpSettings("127.0.0.1:0"), routes) as address,
        closing(browser.new_page()) as page,
    ):
        page.goto(f"http://{address}/")
        expect(page.locator("#step-states")).to_have_text("All1 open1 failed1 overdue")
        expect(page.locator("#app-list")).to_contain_text("not yet running")
        page.get_by_role("button", name="1 failed").click()
        expect(page.locator("#open-step-list tr")).to_have_count(1)
        expect(page.locator("#open-step-list .reason")).to_have_text(MARKUP)
        expect(page.locator("#dry-run")).to_be_hidden()


@on_sqlite
@pytest.mark.usefixtures("warm_engine")
def test_it_shows_copies_priorities_quotas_and_costs(browser, database):
    Leader(database).run(
        server("s1", 4),
        server("s2", 4, cost=7),
        server("s3", 1, cost=9),
        event("quota.set", id=MARKUP, value=6),
        app("shop", 2, 80, replicas=4, groups=[MARKUP], priority=1),
        app("batch", 4, 500),
    )
    with (
        serve_http(HttpSettings("127.0.0.1:0"), routes_over(database)) as address,
        closing(browser.new_page()) as page,
    ):
        page.goto(f"http://{address}/")
        expect(page.locator("#tier-list tr").first).to_have_text("priority 1earns 60of at most 60")
        expect(page.locator("#figures")).to_contain_text("Servers cost7at least 7; 1 idle")
        expect(page.locator("#quota-list td").first).to_have_text(MARKUP)
        expect(page.locator("#quota-list")).to_contain_text("cpu 6 of 6")
        for words in ("us: 3 of 4 on", "quota", "lower priority"):
            expect(page.locator("#app-list")).to_contain_text(words)
