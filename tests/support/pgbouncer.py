"""Debian's PgBouncer on loopback, in transaction mode, in front of a `LocalPostgres`."""

import tempfile
from contextlib import contextmanager
from pathlib import Path

from mkcp_service.demo.processes import HOST, LocalServer, free_port
from tests.support.postgres import PASSWORD, without_root
from tests.support.programs import program

SETTINGS = """\
[databases]
* = host={host} port={server_port}

[pgbouncer]
listen_addr = {host}
listen_port = {port}
unix_socket_dir =
auth_type = scram-sha-256
auth_file = users.txt
pool_mode = transaction
server_login_retry = 1
query_wait_timeout = 10
"""


class LocalPgBouncer(LocalServer):
    def __init__(self, folder, postgres):
        executable = program("pgbouncer", "/usr/sbin/pgbouncer", package="pgbouncer")
        port, self._behind = free_port(), postgres.address
        settings = SETTINGS.format(host=HOST, port=port, server_port=postgres.port)
        (folder / "pgbouncer.ini").write_text(settings)
        (folder / "users.txt").write_text(f'"mkcp" "{PASSWORD}"\n')
        for path in folder.iterdir():
            path.chmod(0o644)
        command = [executable, "pgbouncer.ini"]
        super().__init__(command, port, folder / "pgbouncer.log", **without_root(folder))

    def url(self, direct_url):
        """The same database, through PgBouncer."""
        return direct_url.replace(self._behind, self.address)


@contextmanager
def local_pgbouncer(postgres):
    with (
        tempfile.TemporaryDirectory(prefix="mkcp-pgbouncer-") as folder,
        LocalPgBouncer(Path(folder), postgres) as server,
    ):
        yield server.wait_until_ready()
