"""Alembic's entry point. `mkcp_service.store.migrate` hands it an open transaction."""

from alembic import context
from alembic.util import CommandError

if "connection" not in context.config.attributes:
    raise CommandError("this command needs a database; `mkcp serve` applies the migrations itself")

context.configure(connection=context.config.attributes["connection"])
context.run_migrations()
