"""The report of a plan, in a real browser."""

import json
from contextlib import closing

import pytest
from playwright.sync_api import expect

from mkcp_service.cli.app import app as commands
from mkcp_service.web import plan_report
from tests.support.browser import chromium
from tests.support.deployment import ROOT

pytestmark = pytest.mark.usefixtures("warm_engine")

MARKUP = "</script><!--<script>document.title=1</script><img src=x onerror=alert(1)>/* data */"
FLEET = {
    "servers": [
        {"id": f"dear{MARKUP}", "region": MARKUP, "capacity": {MARKUP: 4}, "cost": 30},
        {"id": "cheap", "region": MARKUP, "capacity": {MARKUP: 4}, "cost": 10},
    ],
    "apps": [
        {
            "id": f"{name}{MARKUP}",
            "profit": 50,
            "demand": {MARKUP: {MARKUP: size}},
            "running_on": on,
        }
        for name, size, on in [
            ("stays", 2, {MARKUP: "cheap"}),
            ("moves", 1, {MARKUP: f"dear{MARKUP}"}),
            ("huge", 9, None),
        ]
    ],
}


def run(*arguments):
    commands(list(map(str, arguments)), standalone_mode=False)


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def page(browser, tmp_path):
    """No script may fail, and nothing but the report may be loaded."""
    (tmp_path / "fleet.json").write_text(json.dumps(FLEET))
    faults, requests = [], []
    with closing(browser.new_page()) as page:
        page.on("pageerror", lambda error: faults.append(error.message))
        page.on("console", lambda message: faults.append(message.text))
        page.on("request", lambda request: requests.append(request.url))
        yield page
    assert (faults, requests) == ([], [(tmp_path / "report.html").as_uri()])


def test_the_report_shows_the_plan_and_markup_as_text(page, tmp_path):
    run("solve", tmp_path / "fleet.json", "--report", report := tmp_path / "report.html")
    page.goto(report.as_uri())
    expect(page.locator("#figures .card").last).to_have_text("Saves3075.0% of 40; 2 to 1 server")
    expect(page.locator("#emptied td")).to_have_text([f"dear{MARKUP}", "saves 30"])
    expect(page.locator("#steps .badge")).to_have_text(["start", "stop"])
    expect(page.locator("#app-list li").first).to_contain_text(f"huge{MARKUP}rejected")
    expect(page.locator(".reason")).to_contain_text("too large")
    shares = [tile.get_attribute("aria-label")[-3:] for tile in page.locator(".tile").all()]
    assert shares == ["50%", "25%", "75%", " 0%"]
    page.locator("#emptied button").first.click()
    expect(page.locator("#app-list .title b")).to_have_text([f"moves{MARKUP}"])
    page.get_by_label("Search apps by id").fill("STAYS</")
    expect(page.locator("#app-list .title b")).to_have_text([f"stays{MARKUP}"])
    assert (page.title(), page.locator("img").count()) == ("mkcp plan", 0)


def test_a_large_report_says_what_it_leaves_out(page, tmp_path, monkeypatch):
    monkeypatch.setattr(plan_report, "MOST_LISTED", 2)
    run("solve", tmp_path / "fleet.json", "--report", report := tmp_path / "report.html")
    page.goto(report.as_uri())
    expect(page.locator("#problems")).to_contain_text("lists 2 of the 3 apps")
    expect(page.locator("#app-list .title b")).to_have_text([f"huge{MARKUP}", f"moves{MARKUP}"])


def test_what_if_takes_an_imported_file_and_no_daemon(page, tmp_path, capsys):
    cluster, fleet = ROOT / "examples/kubernetes/cluster.yaml", tmp_path / "fleet.yaml"
    run("import", "kubernetes", f"prod={cluster}", "--output", fleet)
    assert fleet.read_text().startswith("servers:\n")
    (added := tmp_path / "node.yaml").write_text(
        "id: new\nregion: prod\ncapacity: {cpu: 16, memory: 64Gi, pods: 9}"
    )
    report = tmp_path / "report.html"
    run("what-if", fleet, "--add-server", added, "--drain", "node-b3", "--report", report)
    shown = capsys.readouterr().out
    assert "research/job/train: [new] in prod" in shown
    assert "shop/deployment/web: node-b3 -> node-b" in shown
    page.goto(report.as_uri())
    expect(page.locator("#emptied td").first).to_have_text("node-b3")
