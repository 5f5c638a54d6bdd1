import doctest
from dataclasses import fields
from pathlib import Path

import mkcp_engine as engine

ROOT = Path(__file__).parents[3]
LIBRARY = ROOT / "docs" / "library.md"


def test_the_examples_print_what_the_manual_says():
    failed, attempted = doctest.testfile(str(LIBRARY), module_relative=False)
    assert failed == 0 < attempted


def test_the_manual_names_the_whole_api():
    names = [field.name for kind in (engine.Parameters, engine.Solution) for field in fields(kind)]
    assert [
        name for name in [*engine.__all__, *names] if f"`{name}" not in LIBRARY.read_text()
    ] == []
