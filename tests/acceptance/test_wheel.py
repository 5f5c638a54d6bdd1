"""Each way to install mkcp gives a command that works away from the checkout."""

import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path

import pytest
from numba.core.caching import UserProvidedCacheLocator

from tests.support.deployment import DEPLOY, ROOT
from tests.support.events import app, server
from tests.support.marks import on_sqlite
from tests.support.promise import placed

WHERE = "import mkcp_engine as e, mkcp_service as s; print(e.__file__, s.__file__, sep='\\n')"


def build(source, target, folder):
    command = [sys.executable, "-m", "hatchling", "build", "--target", target, "-d", folder]
    subprocess.run(command, cwd=source, check=True)
    return next(folder.iterdir())


def install(requirement, target):
    pip = [sys.executable, "-m", "pip", "install", "--no-index", "--no-deps", "--no-compile"]
    subprocess.run([*pip, "--no-build-isolation", "--target", target, requirement], check=True)


def contents(wheel):
    with zipfile.ZipFile(wheel) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    return build(ROOT, "wheel", tmp_path_factory.mktemp("wheel"))


def copy_compiled_kernels(target, cache):
    """Saves a minute of compiling. Numba ignores an entry if the installed source differs."""
    home = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    usual = Path(os.environ.get("NUMBA_CACHE_DIR") or Path(home, "mkcp"))
    entry_of = UserProvidedCacheLocator.get_suitable_cache_subpath
    for package in ROOT.glob("mkcp_engine/**/__init__.py"):
        installed = entry_of(target / package.relative_to(ROOT))
        for entry in usual.glob(f"*/{entry_of(package)}"):
            shutil.copytree(entry, cache / entry.parent.name / installed)


def test_the_wheel_holds_two_packages_with_the_page_and_the_migrations(wheel):
    files = contents(wheel)
    top_level = {name.partition("/")[0] for name in files if ".dist-info/" not in name}
    assert top_level == {"mkcp_engine", "mkcp_service"}
    assert {"mkcp_engine/py.typed", "mkcp_service/__main__.py"} <= files.keys()
    assert "mkcp_service/web/page/index.html" in files
    for path in [ROOT / "migrations" / "env.py", *ROOT.glob("migrations/versions/*.py")]:
        assert files[f"mkcp_service/store/{path.relative_to(ROOT)}"] == path.read_bytes()


def test_the_source_distribution_builds_the_same_wheel(wheel, tmp_path):
    shutil.unpack_archive(build(ROOT, "sdist", tmp_path / "sdist"), tmp_path / "source")
    (source,) = (tmp_path / "source").iterdir()
    assert contents(build(source, "wheel", tmp_path / "wheel")) == contents(wheel)


def test_what_the_dockerfile_copies_builds_the_same_wheel(wheel, tmp_path):
    source = tmp_path / "source"
    source.mkdir()
    copied = re.findall(r"^COPY (?!--from)(.*) \S+$", (DEPLOY / "Dockerfile").read_text(), re.M)
    for name in " ".join(copied).split():
        (source / name).parent.mkdir(exist_ok=True)
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, source / name)
    assert contents(build(source, "wheel", tmp_path / "wheel")) == contents(wheel)


def test_a_git_url_installs_the_files_of_the_wheel_of_that_commit(tmp_path):
    if not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    subprocess.run(["git", "clone", "--quiet", ROOT, source := tmp_path / "source"], check=True)
    install(f"git+{source.as_uri()}", target := tmp_path / "installed")
    files = contents(build(source, "wheel", tmp_path / "wheel"))
    assert all((target / n).read_bytes() == own for n, own in files.items() if "RECORD" not in n)
    assert (target / "bin" / "mkcp").exists()


@on_sqlite
def test_an_installed_mkcp_solves_and_serves(wheel, site, tmp_path, monkeypatch):
    install(wheel, target := tmp_path / "installed")
    copy_compiled_kernels(target, tmp_path / "cache")

    # An empty environment that borrows the dependencies by path. That leaves out the `.pth` file
    # of the editable install, so the checkout cannot supply what the installed copy lacks.
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path / "venv"], check=True)
    python = str(tmp_path / "venv" / "bin" / "python")
    monkeypatch.setenv("PYTHONPATH", f"{target}{os.pathsep}{sysconfig.get_path('purelib')}")
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(sys, "executable", python)  # which `site` starts its daemons with
    monkeypatch.chdir(tmp_path)
    sources = subprocess.check_output([python, "-c", WHERE], text=True).splitlines()
    assert [Path(source).parents[1] for source in sources] == [target, target]

    daemon = site.start()
    mkcp, cluster = [python, target / "bin" / "mkcp"], ROOT / "examples/kubernetes/cluster.yaml"
    fleet = subprocess.check_output(
        [*mkcp, "import", "kubernetes", "prod=-"], input=cluster.read_bytes()
    )
    plan = subprocess.check_output([*mkcp, "solve", "-", "--report", "report.html"], input=fleet)
    assert json.loads(plan)["steps"] == []
    assert "research/job/train" in (tmp_path / "report.html").read_text()

    daemon.wait_until_ready(120)
    assert site.query("SELECT plan_id FROM state") == [(0,)]
    assert placed(site.settle(server("s"), app("a"))) == {"a": {"us": "s"}}
    assert daemon.request("/")[0] == 200
