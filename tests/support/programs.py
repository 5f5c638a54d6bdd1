"""Programs that no Python package brings. A test that lacks one skips, but fails in CI."""

import os
import shutil

import pytest


def program(*names, package):
    """The path of the first of these that is installed."""
    for name in names:
        if path := shutil.which(name):
            return path
    give_up = pytest.fail if os.environ.get("CI") else pytest.skip
    return give_up(f"{names[0]} is not on PATH; on Debian, run: apt-get install {package}")
