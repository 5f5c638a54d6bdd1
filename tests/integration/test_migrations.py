import subprocess
import sys

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import text

from mkcp_service.errors import InputError
from mkcp_service.store.migrate import migrate
from mkcp_service.store.schema import metadata
from tests.support.deployment import ROOT
from tests.support.events import server
from tests.support.store import apply


def test_the_migrations_build_the_schema_that_the_code_uses(database):
    with database.reading() as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []


def test_migrating_again_keeps_the_data(database):
    apply(database, server("s"))
    migrate(database)
    with database.reading() as connection:
        assert connection.scalars(text("SELECT id FROM inventory")).all() == ["s"]


def test_a_database_from_a_newer_release_is_refused(database):
    with database.transaction() as connection:
        connection.execute(text("UPDATE alembic_version SET version_num = '9999'"))
    with pytest.raises(InputError, match="belongs to a newer mkcp"):
        migrate(database)


def test_alembic_lists_the_history_from_the_checkout():
    command = [sys.executable, "-m", "alembic", "history"]
    lines = subprocess.check_output(command, cwd=ROOT, text=True).splitlines()
    assert len(lines) == len(list(ROOT.glob("migrations/versions/*.py")))
    assert lines[-1].startswith("<base> -> 0001")
