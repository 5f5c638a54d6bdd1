"""A real Prometheus, with the deployment's configuration, that scrapes one local daemon."""

import json
from contextlib import closing
from http.client import HTTPConnection
from urllib.parse import urlencode

from mkcp_service.demo.processes import HOST, LocalServer, free_port
from tests.support.deployment import DEPLOY, read_yaml
from tests.support.programs import program


class Prometheus(LocalServer):
    def __init__(self, folder, target, token):
        config = read_yaml("prometheus/prometheus.yml")
        config["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
        config["rule_files"] = [str(DEPLOY / "prometheus" / name) for name in config["rule_files"]]
        (job,) = config["scrape_configs"]
        job |= {"static_configs": [{"targets": [target]}], "authorization": {"credentials": token}}
        (folder / "prometheus.yml").write_text(json.dumps(config))
        port = free_port()
        command = [
            program("prometheus", package="prometheus"),
            f"--config.file={folder}/prometheus.yml",
            f"--storage.tsdb.path={folder}/prometheus",
            f"--web.listen-address={HOST}:{port}",
        ]
        super().__init__(command, port, folder / "prometheus.log")

    def ask(self, path, **parameters):
        """The answer's data, or None while Prometheus starts."""
        with closing(HTTPConnection(HOST, self.port, timeout=60)) as connection:
            connection.request("GET", f"/api/v1/{path}?{urlencode(parameters)}")
            response = connection.getresponse()
            body = response.read()
        assert response.status in (200, 503), (parameters, body)
        return json.loads(body)["data"] if response.status == 200 else None

    def values(self, expression):
        data = self.ask("query", query=expression)
        return [float(series["value"][1]) for series in data["result"]] if data else []
