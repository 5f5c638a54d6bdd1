"""Imports point one way, in the order that docs/architecture.md gives."""

import ast
import re

import pytest

from tests.support.deployment import ROOT

TREE = re.search(r"```\n(.*?)```", (ROOT / "docs/architecture.md").read_text(), re.S)[1]


def folders_in_the_manual(package):
    block = re.search(rf"^{package}/.*\n((?:  .*\n)+)", TREE, re.M)[1]
    return re.findall(r"^  (\w+)/", block, re.M)


def imported(path, package):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and node.module == package:
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module.startswith(f"{package}."):
            yield node.module.split(".")[1]


@pytest.mark.parametrize("package", ["mkcp_engine", "service/mkcp_service"])
def test_a_folder_imports_only_from_those_listed_before_it(package):
    root, order = ROOT / package, folders_in_the_manual(package)
    assert set(order) == {path.parent.name for path in root.glob("*/__init__.py")}
    backwards = {
        (str(path.relative_to(root)), target)
        for place, folder in enumerate(order)
        for path in (root / folder).rglob("*.py")
        for target in imported(path, root.name)
        if target in order[place + 1 :]
    }
    assert backwards == set()


@pytest.mark.parametrize("page", ["algorithm.md", "architecture.md"])
def test_every_module_that_the_manual_names_exists(page):
    folders = ["mkcp_engine", "service", "tests", "benchmarks"]
    paths = [f"/{p.relative_to(ROOT)}" for folder in folders for p in (ROOT / folder).rglob("*.py")]
    named = re.findall(r"`([\w/]+\.py)`", (ROOT / "docs" / page).read_text())
    assert named
    assert [name for name in named if not any(p.endswith(f"/{name}") for p in paths)] == []
