"""The image, Compose and Kubernetes, against their schemas and against the service's settings."""

import json
import os
import re
import subprocess
import sys
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path

import jsonschema
import kubernetes_validate
import pytest
import typer
from typer.testing import CliRunner

from mkcp_service.cli.app import app
from mkcp_service.daemon import serve
from mkcp_service.settings import KafkaSettings
from mkcp_service.web.routes import OPEN_PATHS
from tests.support.deployment import DEPLOY, ROOT, read_yaml

DOCKERFILE = (DEPLOY / "Dockerfile").read_text().replace("\\\n", "")
IMAGE_VARIABLES = dict(
    each.split("=") for each in re.search("^ENV (.*)", DOCKERFILE, re.M)[1].split()
)
PORT = int(re.search(r"^EXPOSE (\d+)", DOCKERFILE, re.M)[1])
IMAGE = f"mkcp:{version('mkcp')}"
SERVICES = read_yaml("compose.yaml")["services"]
KUSTOMIZATION = read_yaml("kubernetes/kustomization.yaml")
MANIFESTS = {
    manifest["kind"]: manifest
    for manifest in (read_yaml(f"kubernetes/{name}") for name in KUSTOMIZATION["resources"])
}
POD = MANIFESTS["Deployment"]["spec"]["template"]
(CONTAINER,) = POD["spec"]["containers"]
CACHE_PROBE = """
import sys
from llvmlite import binding

if "elsewhere" in sys.argv:  # a processor with no name that LLVM knows, and with no extensions
    binding.get_host_cpu_name, binding.get_host_cpu_features = str, binding.targets.FeatureMap
import numba

@numba.njit(cache=True)
def kernel():
    return 1

kernel()
print(len(kernel.stats.cache_hits))
"""


@pytest.fixture
def settings_under(monkeypatch):
    """What `mkcp serve` makes of a container's variables, every one of which it must know."""

    def parse(variables):
        variables = {k: v for k, v in (IMAGE_VARIABLES | variables).items() if k.startswith("MKCP")}
        command = typer.main.get_command(app).commands["serve"]
        assert variables.keys() <= {option.envvar for option in command.params}
        seen = []
        monkeypatch.setattr(serve, "run_daemon", seen.append)
        result = CliRunner().invoke(app, ["serve"], env=variables, catch_exceptions=False)
        assert result.exit_code == 0, result.output
        assert seen[0].http.host_and_port() == ("0.0.0.0", PORT)
        return seen[0]

    return parse


def test_the_dockerfile_passes_hadolint_and_copies_what_exists():
    subprocess.run([Path(sys.executable).with_name("hadolint"), DEPLOY / "Dockerfile"], check=True)
    copied = " ".join(re.findall(r"^COPY (?!--from)(.*) \S+$", DOCKERFILE, re.M)).split()
    assert all((ROOT / name).exists() for name in copied)
    let_in = re.findall("^!(.*)", (DEPLOY / "Dockerfile.dockerignore").read_text(), re.M)
    assert sorted(let_in) == sorted(copied)


def test_the_image_compiles_the_solver_as_the_user_who_runs_it():
    user, _ = re.search(r"^USER (\d+):(\d+)", DOCKERFILE, re.M).groups()
    assert int(user) == POD["spec"]["securityContext"]["runAsUser"] != 0
    assert DOCKERFILE.index("\nUSER ") < DOCKERFILE.index("warm_up()")
    assert re.search(f"--owner mkcp .*{IMAGE_VARIABLES['NUMBA_CACHE_DIR']}", DOCKERFILE)
    assert f"127.0.0.1:{PORT}/readyz" in DOCKERFILE


def test_what_the_image_compiles_serves_another_model_of_processor(tmp_path):
    (tmp_path / "probe.py").write_text(CACHE_PROBE)
    variables = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA")}
    variables |= {k: v for k, v in IMAGE_VARIABLES.items() if k.startswith("NUMBA")}
    variables["NUMBA_CACHE_DIR"] = str(tmp_path / "cache")

    def cache_hits(*arguments):
        command = [sys.executable, tmp_path / "probe.py", *arguments]
        return int(subprocess.check_output(command, env=variables))

    assert [cache_hits(), cache_hits("elsewhere")] == [0, 1]


def test_the_compose_file_fits_its_schema():
    schema = files("check_jsonschema") / "builtin_schemas" / "vendor" / "compose-spec.json"
    jsonschema.validate(read_yaml("compose.yaml"), json.loads(schema.read_text()))


def test_compose_publishes_on_loopback_and_mounts_what_exists():
    for service in SERVICES.values():
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
        for source, *_ in (volume.split(":") for volume in service.get("volumes", [])):
            assert source in read_yaml("compose.yaml")["volumes"] or (DEPLOY / source).is_dir()


def test_composes_services_find_each_other(settings_under):
    settings = settings_under(SERVICES["mkcp"]["environment"])
    assert SERVICES["mkcp"]["image"] == IMAGE
    assert SERVICES["mkcp"]["ports"] == [f"127.0.0.1:{PORT}:{PORT}"]

    listeners = SERVICES["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"].split(",")
    advertised = {listener.partition("://")[2] for listener in listeners}
    assert advertised == {settings.kafka.kafka_bootstrap, KafkaSettings().kafka_bootstrap}
    url = settings.database.url()
    login = {"USER": url.username, "PASSWORD": url.password, "DB": url.database}
    assert SERVICES[url.host]["environment"] == {f"POSTGRES_{k}": v for k, v in login.items()}

    (job,) = read_yaml("prometheus/prometheus.yml")["scrape_configs"]
    assert job["static_configs"] == [{"targets": [f"mkcp:{PORT}"]}]
    (source,) = read_yaml("grafana/provisioning/datasources/prometheus.yaml")["datasources"]
    assert source["url"] == f"http://prometheus:{SERVICES['prometheus']['ports'][0].split(':')[2]}"
    (provider,) = read_yaml("grafana/provisioning/dashboards/mkcp.yaml")["providers"]
    assert (
        f"./grafana/dashboards:{provider['options']['path']}:ro" in SERVICES["grafana"]["volumes"]
    )


@pytest.mark.parametrize("kind", ["Deployment", "Service", "PodDisruptionBudget"])
def test_a_manifest_fits_its_schema_and_selects_the_pods(kind):
    kubernetes_validate.validate(MANIFESTS[kind], "1.31", strict=True)
    selector = MANIFESTS[kind]["spec"]["selector"]
    assert selector.get("matchLabels", selector) == POD["metadata"]["labels"]


def test_the_pods_settings_are_the_services(settings_under, tmp_path):
    (generator,) = KUSTOMIZATION["configMapGenerator"]
    assert CONTAINER["envFrom"] == [{"configMapRef": {"name": generator["name"]}}]
    variables = dict(literal.split("=") for literal in generator["literals"])
    (secrets,) = [each for each in CONTAINER["volumeMounts"] if each["name"] == "secrets"]
    for each in CONTAINER["env"]:
        value = each.get("value", "")
        variables[each["name"]] = value.replace(secrets["mountPath"], str(tmp_path))
    (tmp_path / "database-url").write_text("postgresql://mkcp@db/mkcp")
    assert settings_under(variables).database.url().host == "db"


def test_the_pods_ports_probes_and_volumes_are_the_images():
    (port,) = CONTAINER["ports"]
    assert (
        port["containerPort"] == PORT == int(POD["metadata"]["annotations"]["prometheus.io/port"])
    )
    assert [each["targetPort"] for each in MANIFESTS["Service"]["spec"]["ports"]] == [port["name"]]
    probes = [CONTAINER[f"{kind}Probe"]["httpGet"] for kind in ("startup", "liveness", "readiness")]
    assert {(each["path"], each["port"]) for each in probes} == {(p, "http") for p in OPEN_PATHS}

    (copier,) = POD["spec"]["initContainers"]
    (image,) = KUSTOMIZATION["images"]
    assert copier["image"] == CONTAINER["image"] == f"{image['name']}:{image['newTag']}" == IMAGE
    (copy,), cache = copier["volumeMounts"], IMAGE_VARIABLES["NUMBA_CACHE_DIR"]
    assert copier["command"][-2:] == [f"{cache}/.", copy["mountPath"]]
    assert {"name": copy["name"], "mountPath": cache} in CONTAINER["volumeMounts"]
    volumes = {volume["name"] for volume in POD["spec"]["volumes"]}
    assert {mount["name"] for mount in CONTAINER["volumeMounts"]} == volumes
