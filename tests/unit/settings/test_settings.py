"""Settings as users give them: through flags, variables and files."""

import json
import logging
import re
from pathlib import Path

import pytest
import typer
from typer.testing import CliRunner

from mkcp_service.cli.app import app as mkcp
from mkcp_service.cli.options import with_settings
from mkcp_service.errors import InputError
from mkcp_service.fleet import Policy
from mkcp_service.logs import _JsonFormatter, _TextFormatter
from mkcp_service.settings import ServeSettings

SASL = ["--kafka-security-protocol=SASL_SSL", "--kafka-sasl-mechanism=PLAIN", "--kafka-username=u"]
BEARER = ["--kafka-security-protocol=SASL_SSL", "--kafka-sasl-mechanism=OAUTHBEARER"]
CLIENT = [*BEARER, "--kafka-oauth-client-id=c", "--kafka-oauth-client-secret=s3cret"]
OAUTH = [*CLIENT, "--kafka-oauth-token-url=https://login.example/token"]


def parsed(*arguments, **variables):
    seen = []
    app = typer.Typer()

    @app.command()
    @with_settings
    def command(settings: ServeSettings):
        seen.append(settings)

    CliRunner().invoke(app, list(arguments), env=variables, catch_exceptions=False)
    return seen[0]


def test_the_defaults_are_local():
    settings = parsed()
    assert settings.http.host_and_port() == ("127.0.0.1", 9464)
    assert settings.database.url().get_backend_name() == "sqlite"
    assert settings.policy.policy() == Policy()
    assert parsed("--http-address=:80").http.host_and_port() == ("127.0.0.1", 80)
    assert parsed("--http-address=[::]:80").http.host_and_port() == ("::", 80)


def test_a_flag_wins_over_its_variable():
    settings = parsed("--time-limit=3", MKCP_TIME_LIMIT="4", MKCP_MAX_DISRUPTED="5")
    assert (settings.solve.time_limit, settings.policy.policy().max_disrupted) == (3, 5)


def test_a_secret_can_come_from_a_file_and_stays_out_of_repr(tmp_path):
    (tmp_path / "secret").write_bytes(b"from-a-file \r\n")
    settings = parsed(*SASL, MKCP_KAFKA_PASSWORD_FILE=str(tmp_path / "secret"))
    assert settings.kafka.kafka_password == "from-a-file "
    assert "from-a-file" not in repr(settings)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--solve-interval=-1"], r"--solve-interval \(MKCP_SOLVE_INTERVAL\): must be from 0"),
        (["--time-limit=nan"], "--time-limit"),
        (["--max-disrupted=200%"], "--max-disrupted.*more than 100%"),
        (["--move-cost=-1"], "--move-cost"),
        (["--http-address=9464"], "HOST:PORT"),
        (["--kafka-bootstrap=kafka://u:s3cret@host:1"], "no scheme"),
        (["--topic-prefix=a b"], "--topic-prefix"),
        (["--log-format=xml"], "one of text, json"),
        (["--kafka-password=s3cret"], "PLAINTEXT would ignore it"),
        (["--kafka-ca-file=ca.pem"], "PLAINTEXT would ignore it"),
        (SASL, "--kafka-password.*is needed"),
        (["--kafka-security-protocol=SSL", "--kafka-ca-file=none.pem"], "cannot load none.pem"),
        (["--kafka-request-timeout=0"], "--kafka-request-timeout.*1 to 300 seconds"),
        (["--kafka-oauth-client-id=c"], "PLAINTEXT would ignore it"),
        ([*SASL, "--kafka-oauth-scope=kafka"], "--kafka-oauth-scope.*PLAIN would ignore it"),
        (CLIENT, "--kafka-oauth-token-url.*is needed with OAUTHBEARER"),
        ([*CLIENT, "--kafka-oauth-token-url=https://c:s3cret@host/"], "with no login in it"),
        ([*OAUTH, "--kafka-password=s3cret"], "--kafka-password.*OAUTHBEARER would ignore it"),
        ([*OAUTH, "--kafka-oauth-extensions=lkc-1"], "NAME=VALUE"),
        ([*OAUTH, "--kafka-oauth-ca-file=none.pem"], "cannot load none.pem"),
        ([*OAUTH, "--kafka-aws-region=eu-west-1"], "AWS IAM would ignore it"),
        ([*BEARER, "--kafka-aws-region=Ireland"], "is not a region"),
        (["--http-token-file=none"], "cannot read none"),
        (["--http-token=s3cret", "--http-token-file=none"], "keep one"),
        (["--database-url=mysql://u:s3cret@host/db"], "only SQLite and PostgreSQL"),
        (["--database-url=postgresql://u:s3cret/db"], "is not a URL"),
        (["--database-url=postgresql://u:a@s3cret@host/db"], "%40"),
        (["--database-url=sqlite://"], "needs a file"),
    ],
)
def test_a_bad_setting_is_refused_by_name_without_its_secret(arguments, message):
    with pytest.raises(InputError, match=message) as raised:
        parsed(*arguments)
    assert "s3cret" not in str(raised.value)


def test_the_log_masks_secrets_and_keeps_users_text_on_its_line():
    parsed("--database-url=postgresql://u:p%40ss-word@host/db")
    text = "p@ss-word p%40ss-word\n\x1b[2Jforged"
    record = logging.LogRecord("mkcp_service", logging.INFO, "", 0, "got %s", (text,), None)
    assert _TextFormatter().format(record).endswith(r"got *** ***\n\x1b[2Jforged")
    assert json.loads(_JsonFormatter().format(record))["message"] == "got *** ***\n\x1b[2Jforged"


def test_the_manual_lists_exactly_the_daemons_settings():
    serve = typer.main.get_command(mkcp).commands["serve"]
    manual = (Path(__file__).parents[3] / "docs" / "settings.md").read_text()
    documented = set(re.findall(r"^\| `(MKCP_\w+)`", manual, re.MULTILINE))
    variables = {parameter.envvar for parameter in serve.params}
    assert documented == {
        name for name in variables if name.removesuffix("_FILE") not in variables - {name}
    }
