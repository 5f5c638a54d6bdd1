"""Servers that run as child processes on loopback, for the demo, the tests and the benchmarks."""

import importlib.util
import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from http.client import HTTPConnection, HTTPException
from pathlib import Path
from typing import Any, Self

from mkcp_service.errors import MkcpError
from mkcp_service.settings import variable_of

HOST = "127.0.0.1"
_STOP_SECONDS = 15


def free_port() -> int:
    with socket.create_server((HOST, 0)) as listener:
        return int(listener.getsockname()[1])


class LocalServer:
    """It can be stopped and started again, on the same port. Its output goes to a file."""

    stop_signal = signal.SIGTERM

    def __init__(self, command: Sequence[str], port: int, log: Path, **options: Any) -> None:
        self._command, self._options = command, options  # for `subprocess.Popen`
        self.port, self.log = port, log
        self.address = f"{HOST}:{port}"
        self.process: subprocess.Popen[bytes] | None = None

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, *_: object) -> None:
        self.stop()

    def start(self) -> Self:
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(
                self._command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, **self._options
            )
        return self

    def stop(self) -> None:
        if self.process:
            self.process.send_signal(self.stop_signal)
            try:
                self.process.wait(_STOP_SECONDS)
            except subprocess.TimeoutExpired:
                self.process.kill()
                self.process.wait()

    def check_running(self) -> None:
        if self.process is None or self.process.poll() is not None:
            last_lines = self.log.read_text(errors="replace").splitlines()[-15:]
            raise MkcpError("\n".join([f"{self.log.stem} has stopped:", *last_lines]))

    def wait_until_ready(self, seconds: float = 60) -> Self:
        deadline = time.monotonic() + seconds
        while not self.is_ready():
            self.check_running()
            if time.monotonic() > deadline:
                raise MkcpError(f"{self.log.stem} was not ready after {seconds:g} s")
            time.sleep(0.1)
        return self

    def is_ready(self) -> bool:
        with socket.socket() as probe:
            return probe.connect_ex((HOST, self.port)) == 0


class LocalBroker(LocalServer):
    """noida-db, which speaks Kafka's protocol. It saves its records only on a clean stop."""

    def __init__(self, folder: Path, port: int | None = None) -> None:
        package = importlib.util.find_spec("noida_db")
        if package is None or package.origin is None:
            raise MkcpError("the local broker is not installed: pip install noida-db==0.2.3")
        port = port or free_port()
        # The binary itself, as the package's launcher does not pass signals on.
        command = [str(Path(package.origin).with_name("noida-db")), "start", "--only", "kafka"]
        command += ["--host", HOST, "--kafka-port", str(port), "--data-dir", str(folder / "broker")]
        super().__init__(command, port, folder / "broker.log")


class LocalDaemon(LocalServer):
    """`mkcp serve` with these settings alone: the user's own MKCP_ variables do not reach it."""

    def __init__(self, log: Path, settings: Mapping[str, object], port: int | None = None) -> None:
        port = port or free_port()
        self.environment = {k: v for k, v in os.environ.items() if not k.startswith("MKCP_")}
        for name, value in {**settings, "http_address": f"{HOST}:{port}"}.items():
            self.environment[variable_of(name)] = str(value)
        command = [sys.executable, "-P", "-m", "mkcp_service", "serve"]
        super().__init__(command, port, log, env=self.environment)

    def is_ready(self) -> bool:
        connection = HTTPConnection(HOST, self.port, timeout=10)
        try:
            connection.request("GET", "/readyz")
            return connection.getresponse().status == 200
        except (OSError, HTTPException):
            return False
        finally:
            connection.close()
