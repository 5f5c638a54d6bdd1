import sqlite3
import subprocess
import sys
import zipfile
from contextlib import closing
from pathlib import Path

MIGRATE = """
import sys
sys.path.insert(0, "installed")
import sqlalchemy
from mkcp_service.store import database, migrate
migrate.migrate(database.Database(sqlalchemy.make_url("sqlite:///new.db")))
print(migrate.__file__)
"""


def test_the_wheel_holds_both_packages_and_migrates_outside_the_checkout(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=Path(__file__).parents[2], check=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {"mkcp_engine/py.typed", "mkcp_service/__main__.py"} <= set(wheel.namelist())
        assert "mkcp_service/web/page/index.html" in wheel.namelist()
        wheel.extractall(tmp_path / "installed")

    source = subprocess.check_output([sys.executable, "-c", MIGRATE], cwd=tmp_path, text=True)
    assert "installed" in Path(source).parts
    with closing(sqlite3.connect(tmp_path / "new.db")) as database:
        assert database.execute("SELECT plan_id FROM state").fetchall() == [(0,)]
