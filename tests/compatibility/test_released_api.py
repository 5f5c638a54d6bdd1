"""All that commit aff7144 exported still imports, and takes the same arguments."""

import importlib
import json
from pathlib import Path

import pytest

from tests.compatibility.signatures import describe

RELEASED = json.loads((Path(__file__).parent / "released" / "api.json").read_text())


def accepts_the_same_calls(released, current):
    """A new parameter is optional, and moves no positional one. Keyword-only ones have no place."""
    positional = [each for each in released if each[0] not in "*:"]
    added = [each for each in current if each not in released]
    return (
        [each for each in current if each in released] == released
        and current[: len(positional)] == positional
        and all("=" in each or each[0] == "*" for each in added)
    )


def breaks(released, current):
    found = [
        f"lost {each}"
        for each in released.get("members", [])
        if each not in current.get("members", [])
    ]
    if "value" in released and released["value"] != current.get("value"):
        found.append(f"{released['value']} became {current.get('value')}")
    old, new = (
        {"the call": each.get("parameters"), **each.get("methods", {})}
        for each in (released, current)
    )
    for name, parameters in old.items():
        now = new.get(name)
        if parameters is not None and (now is None or not accepts_the_same_calls(parameters, now)):
            found.append(f"{name} took {parameters}, and takes {now}")
    return found


@pytest.mark.parametrize("path", RELEASED)
def test_a_released_name_is_used_as_before(path):
    package, _, name = path.rpartition(".")
    module = importlib.import_module(package)
    assert name in module.__all__
    assert breaks(RELEASED[path], describe(getattr(module, name))) == []


@pytest.mark.parametrize(
    ("changed", "is_compatible"),
    [
        (lambda a, b=1, new=0, *, c=2, newer=0: None, True),
        (lambda renamed, b=1, *, c=2: None, False),
        (lambda a, new=0, b=1, *, c=2: None, False),
        (lambda a, b=5, *, c=2: None, False),
        (lambda a, *, b=1, c=2: None, False),
        (lambda a, b=1, *, c=2, required: None, False),
        (lambda a, b=1: None, False),
    ],
)
def test_only_new_optional_parameters_pass_the_comparison(changed, is_compatible):
    released = describe(lambda a, b=1, *, c=2: None)
    assert (breaks(released, describe(changed)) == []) == is_compatible
