"""Brings a database to the schema of this release."""

from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.util import CommandError
from sqlalchemy import func, select

from mkcp_service.errors import InputError
from mkcp_service.store.database import Database

_MIGRATION_LOCK = int.from_bytes(b"mkcp")


def migrate(database: Database) -> None:
    """Applies the missing migrations in one transaction. Replicas may all call this at once."""
    config = Config()
    config.set_main_option("script_location", str(_scripts()).replace("%", "%%"))
    with database.transaction() as connection:
        if database.shared:
            connection.execute(select(func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
        config.attributes["connection"] = connection
        try:
            command.upgrade(config, "head")
        except CommandError as error:
            raise InputError(
                f"the database {database} belongs to a newer mkcp or to another program: {error}"
            ) from error


def _scripts() -> Path:
    """A wheel has the migrations beside this module. A checkout has them at its top level."""
    here = Path(__file__).resolve().parent
    packaged = here / "migrations"
    return packaged if (packaged / "env.py").exists() else here.parents[2] / "migrations"
