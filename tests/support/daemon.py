"""A real `mkcp serve` process, and ways to look at it and to hurt it."""

import json
import signal
import subprocess
import sys
from contextlib import closing, suppress
from http.client import HTTPConnection

import psutil
from prometheus_client.parser import text_string_to_metric_families

from mkcp_service.demo.processes import HOST, LocalDaemon
from tests.support.waiting import wait_for


class Daemon(LocalDaemon):
    def request(self, path, method="GET", token=None):
        """The status and the body. By default it sends the daemon's token, if that has one."""
        token = self.environment.get("MKCP_HTTP_TOKEN") if token is None else token
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        with closing(HTTPConnection(HOST, self.port, timeout=60)) as connection:
            connection.request(method, path, headers=headers)
            response = connection.getresponse()
            return response.status, response.read().decode()

    def get(self, path):
        status, body = self.request(path)
        assert status == 200, body
        return json.loads(body)

    def metric(self, name, **labels):
        """The sum of the samples that have these labels."""
        return sum(sample.value for sample in self.samples(name, **labels))

    def wait_for_metric(self, least, name, **labels):
        wait_for(lambda: self.metric(name, **labels) >= least, f"{name} {labels} to reach {least}")

    def samples(self, name, **labels):
        return [
            sample
            for family in text_string_to_metric_families(self.request("/metrics")[1])
            for sample in family.samples
            if sample.name == name and labels.items() <= sample.labels.items()
        ]

    def command(self, *arguments):
        """Runs `mkcp` with this daemon's settings."""
        command = [sys.executable, "-m", "mkcp_service", *map(str, arguments)]
        return subprocess.run(command, env=self.environment, capture_output=True, text=True)

    def logged(self, text):
        return self.log.read_text().count(text)

    def wait_for_log(self, text, times=1):
        wait_for(lambda: self.logged(text) >= times, f"{text!r} in the log")

    @property
    def leads(self):
        return self.get("/api/status")["leader"]

    def solver(self):
        return wait_for(psutil.Process(self.process.pid).children, "the solver's process")[0]

    def kill(self):
        """SIGKILL for the daemon alone: its solver must notice."""
        self.process.kill()
        self.process.wait()

    def send_to_all(self, number):
        """Signals the daemon and its solver, as pausing a container does."""
        daemon = psutil.Process(self.process.pid)
        for process in [daemon, *daemon.children()]:
            with suppress(psutil.NoSuchProcess):
                process.send_signal(number)

    def stop(self):
        if self.process and self.process.poll() is None:
            self.send_to_all(signal.SIGCONT)
        super().stop()


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
