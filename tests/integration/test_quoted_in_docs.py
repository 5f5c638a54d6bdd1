"""The code produces, or accepts, every sample and message that the manual quotes."""

import json
import re
from http import HTTPStatus

import msgspec
import pytest

from mkcp_service.errors import InputError
from mkcp_service.fleet import decode_fleet, parse_app, parse_event, parse_fleet, parse_server
from mkcp_service.planning import encode_plan, plan_fleet
from mkcp_service.streaming.plan_messages import Correction, PlanPart, cut_into_parts
from tests.support.deployment import ROOT
from tests.support.events import app, server
from tests.support.leader import Leader
from tests.support.marks import on_sqlite
from tests.support.web import routes_over

PAGES = {path.name: path.read_text() for path in [ROOT / "README.md", *ROOT.glob("docs/*.md")]}
FENCED = re.compile(r"^```(\w*)\n(.*?)^```", re.S | re.M)
#: The pages' blocks of data and output, each of which has a test here.
TESTED_BLOCKS = {
    "kubernetes.md": ["text"],
    "forecasts.md": ["text"],
    "fleets-and-plans.md": ["json"] * 2 + ["text"] * 2,
    "topics.md": ["json"] * 3,
}
#: Blocks of commands and of code. tests/unit/engine/test_manual.py runs the `pycon` ones.
NOT_SAMPLES = {"", "sh", "ini", "python", "pycon"}


def blocks(page, language):
    return [text for kind, text in FENCED.findall(PAGES[page]) if kind == language]


def records(block):
    return [json.loads(record) for record in re.split(r"\n(?=\{)", block)]


def spans(page):
    """The inline code of a page."""
    found = re.findall("`([^`]+)`", FENCED.sub("", PAGES[page]))
    return [" ".join(span.split()) for span in found]


def quoted(page, beginning):
    (span,) = {span for span in spans(page) if span.startswith(beginning)}
    return span


def test_no_block_of_data_or_output_lacks_a_test():
    found = {
        page: sorted(kind for kind, _ in FENCED.findall(text) if kind not in NOT_SAMPLES)
        for page, text in PAGES.items()
    }
    assert {page: kinds for page, kinds in found.items() if kinds} == TESTED_BLOCKS


@pytest.mark.usefixtures("warm_engine")
def test_the_plan_file_is_that_of_the_fleet_file():
    fleet, shown = blocks("fleets-and-plans.md", "json")
    plan, shown = (
        json.loads(encode_plan(plan_fleet(decode_fleet(fleet.encode())))),
        json.loads(shown),
    )
    for rejection in plan["rejected"].values():
        rejection["asking_profit"] = round(rejection["asking_profit"], 1)
    assert {field: plan[field] for field in shown} == shown


def test_the_problems_of_a_fleet_file():
    apps = [app(name)["data"] for name in "abcd"] + [app("blog", selecter={})["data"]]
    fleet = {"servers": [server("us-1", {"memory": "64GB"})["data"]], "apps": apps}
    with pytest.raises(InputError) as refusal:
        decode_fleet(json.dumps(fleet).encode(), "fleet.json")
    assert f"mkcp: {refusal.value}\n" == blocks("fleets-and-plans.md", "text")[0]


@pytest.mark.usefixtures("warm_engine")
def test_the_warning_about_a_likely_slip():
    servers = [server("s1")["data"], server("s2", region="US")["data"]]
    plan = plan_fleet(parse_fleet({"servers": servers, "apps": [app("a")["data"]]}))
    assert plan.warnings == blocks("fleets-and-plans.md", "text")[1].splitlines()


def test_the_events_and_the_json_in_commands_are_accepted():
    commands = "".join(block for page in PAGES for block in blocks(page, "sh"))
    in_commands = [json.loads(each) for each in re.findall(r"""['|](\{".*\})'""", commands)]
    assert in_commands
    for each in records(blocks("topics.md", "json")[0]) + in_commands:
        if "type" in each:
            assert parse_event(json.dumps(each).encode()).type == each["type"]
        else:
            assert parse_server(each).id == each["id"]


def test_the_record_of_a_plan_is_written_as_shown():
    shown = json.loads(blocks("topics.md", "json")[1])
    (message,) = cut_into_parts(msgspec.convert(shown, PlanPart))
    assert json.loads(message.value) == shown
    assert shown["gap"] == round(1 - shown["profit"] / shown["upper_bound"], 4)
    fields = re.findall(r"\w+", quoted("topics.md", '{"app",'))
    assert fields == list(msgspec.to_builtins(Correction("a", {})))


@on_sqlite
@pytest.mark.usefixtures("warm_engine")
def test_the_placements_are_what_a_round_publishes(database):
    leader = Leader(database)
    leader.run(server("us-2"), app("shop", 8, profit=100), app("maps", 8))
    for shown in records(blocks("topics.md", "json")[2]):
        assert leader.decisions[shown["app"]] == shown | {"plan_id": 1}


def test_the_error_of_a_dead_letter():
    with pytest.raises(InputError) as refusal:
        parse_event(json.dumps(app("a", "2GB")).encode())
    assert str(refusal.value).startswith(quoted("topics.md", "data.demand").removesuffix("…"))


def test_the_fragments_of_input_are_accepted():
    overlap = quoted("fleets-and-plans.md", '{"apps"')
    overlap = json.loads(overlap.replace("a, b", '"a", "b"').replace(": x", ": 3"))
    stopped = app("a")["data"] | json.loads("{" + quoted("topics.md", '"running_on"') + "}")
    fleet = parse_fleet({"servers": [], "apps": [stopped], "overlaps": [overlap]})
    assert (fleet.apps["a"].running_on, list(fleet.overlaps.values())) == ({}, [3])


@pytest.mark.parametrize("beginning", ['{"disk"', '"disk=ssd'])
def test_the_selectors_match_what_they_say(beginning):
    selector = json.loads(quoted("fleets-and-plans.md", beginning))
    parsed = parse_app(app("a", selector=selector)["data"]).selector
    for zone, matches in {"b": True, "c": False}.items():
        labels = {"disk": "ssd", "zone": zone, "generation": 5}
        assert parse_server(server("s", labels=labels)["data"]).matches(parsed) == matches


@on_sqlite
def test_the_shapes_of_the_apis_answers(database):
    routes = routes_over(database)
    for beginning, query, status in [
        ('{"items"', {}, HTTPStatus.OK),
        ('{"error"', {"unknown": "1"}, HTTPStatus.BAD_REQUEST),
    ]:
        answer = routes.answer("/api/apps", query)
        fields = re.findall(r'"(\w+)"', quoted("operations.md", beginning))
        assert (answer.status, list(json.loads(answer.body))) == (status, fields)


def test_each_quoted_phrase_of_an_error_is_one_that_a_test_provokes():
    """These take a broker or a database that misbehaves, which the tests beside this one set up."""
    commands = ("mkcp ", "make ", "pip ", "kubectl ", "python ", "alembic ")
    phrases = {
        span
        for page in ("settings.md", "reliability.md", "operations.md", "topics.md")
        for span in spans(page)
        if re.fullmatch(r"[a-z-]+( [a-z-]+)+", span) and not span.startswith(commands)
    }
    tests = "".join(path.read_text() for path in ROOT.glob("tests/integration/test_*.py"))
    assert phrases
    assert [each for each in phrases if not re.search(f'"[^"\n]*{each}[^"\n]*"', tests)] == []
