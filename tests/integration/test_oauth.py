"""SASL OAUTHBEARER, with a token server on loopback and the gateway as the broker's login."""

import base64
import json
import os
import ssl
import sys
import time
from contextlib import contextmanager
from dataclasses import replace
from types import SimpleNamespace
from urllib.parse import parse_qs, urlsplit

import pytest
import trustme

from mkcp_service.errors import InputError
from mkcp_service.redaction import redact
from mkcp_service.settings import KafkaSettings
from mkcp_service.streaming import tokens
from mkcp_service.streaming.clients import AccessError, open_admin
from tests.support.events import app, server
from tests.support.gateway import gateway
from tests.support.issuer import CLIENT, SECRET, token_server
from tests.support.marks import on_sqlite
from tests.support.waiting import wait_for

BEARER = {"kafka_security_protocol": "SASL_PLAINTEXT", "kafka_sasl_mechanism": "OAUTHBEARER"}


@contextmanager
def behind_oauth(broker, issuer):
    with gateway(broker.port, mechanism="OAUTHBEARER", issuer=issuer) as address:
        yield BEARER | {
            "kafka_bootstrap": address,
            "kafka_oauth_token_url": issuer.url,
            "kafka_oauth_client_id": CLIENT,
            "kafka_oauth_client_secret": SECRET,
        }


def log_in(settings):
    with open_admin(settings) as admin:
        return admin.describe_topics(["any"])


@on_sqlite
def test_a_daemon_outlives_its_tokens_and_logs_none(local_broker, local_site, warm_engine):
    with token_server(lifetime=6) as issuer, behind_oauth(local_broker, issuer) as settings:
        daemon = local_site.serve(**settings, log_level="debug", log_format="json")
        first = min(issuer.expiries.values())
        wait_for(lambda: time.monotonic() > first + 0.5, "the first token to expire")
        assert local_site.settle(server("s"), app("a"))["a"]["status"] == "placed"
        daemon.stop()
    assert len({token for token, _ in issuer.logins}) > 1
    log = daemon.log.read_text()
    assert not any(secret in log for secret in [SECRET, *issuer.expiries])
    entries = [json.loads(line) for line in log.splitlines()]
    assert not [e for e in entries if e["level"] == "error" and e["logger"].startswith("mkcp")]


def test_one_token_serves_all_clients_and_carries_what_was_asked_for(local_broker, tmp_path):
    authority, tls = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(tls)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    with token_server(tls=tls) as issuer, behind_oauth(local_broker, issuer) as login:
        settings = KafkaSettings(
            **login,
            kafka_oauth_scope="kafka plans",
            kafka_oauth_audience="cluster",
            kafka_oauth_extensions="logicalCluster=lkc-1, identityPoolId=pool-2",
        )
        with pytest.raises(AccessError, match="CERTIFICATE_VERIFY_FAILED"):
            log_in(settings)
        for _ in range(3):
            assert log_in(replace(settings, kafka_oauth_ca_file=tmp_path / "ca.pem"))
    assert issuer.forms == [
        {"grant_type": "client_credentials", "scope": "kafka plans", "audience": "cluster"}
    ]
    token, extensions = issuer.logins[-1]
    assert extensions == {"logicalCluster": "lkc-1", "identityPoolId": "pool-2"}
    assert redact(f"{token} {SECRET}") == "*** ***"


def test_a_token_is_renewed_early_and_serves_on_while_the_issuer_is_away(local_broker, monkeypatch):
    monkeypatch.setattr(tokens, "_RENEW_AT", 0.01)  # so that no slow machine sees it expire
    with token_server(lifetime=15) as issuer, behind_oauth(local_broker, issuer) as login:
        settings = KafkaSettings(**login)
        assert log_in(settings)
        issuer.instead = 503, "busy"
        issued, asked = len(issuer.expiries), len(issuer.forms)
        wait_for(lambda: len(issuer.forms) > asked, "a renewal that nobody asked for", 20)
        assert log_in(settings)
        issuer.instead, issuer.lifetime = None, 10**6
        wait_for(lambda: len(issuer.expiries) > issued, "the renewal to be tried again", 20)


def test_a_token_that_the_broker_refuses_is_named_and_replaced(local_broker):
    with token_server() as issuer, behind_oauth(local_broker, issuer) as login:
        settings = KafkaSettings(**login, kafka_request_timeout=2)
        assert log_in(settings)
        issuer.expiries.clear()
        with pytest.raises(AccessError, match="refuses the login"):
            log_in(settings)
        assert log_in(settings)


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (None, "invalid_client"),
        ((503, "busy"), "503"),
        ((200, "<html>"), "200"),
        ((200, "{}"), "its answer has no access_token"),
    ],
)
def test_the_issuers_refusal_is_named(local_broker, answer, cause):
    with token_server() as issuer, behind_oauth(local_broker, issuer) as login:
        issuer.instead = answer
        with pytest.raises(AccessError) as raised:
            log_in(KafkaSettings(**login | {"kafka_oauth_client_secret": "wrong-s3cret"}))
    assert cause in str(raised.value).partition(f"no token from {issuer.url}: ")[2]
    assert str(raised.value).startswith("cannot log in")
    assert "s3cret" not in str(raised.value)


def test_msk_is_shown_a_request_signed_with_the_aws_credentials(
    local_broker, monkeypatch, tmp_path
):
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    for name, value in {
        "ACCESS_KEY_ID": "MADEUPKEYID",
        "SECRET_ACCESS_KEY": "made-up",
        "EC2_METADATA_DISABLED": "true",
        "CONFIG_FILE": tmp_path / "none",
        "SHARED_CREDENTIALS_FILE": tmp_path / "none",
    }.items():
        monkeypatch.setenv(f"AWS_{name}", str(value))
    shown = []
    msk = SimpleNamespace(seconds_left=lambda token, _: shown.append(token) or 900)
    with gateway(local_broker.port, mechanism="OAUTHBEARER", issuer=msk) as address:
        assert log_in(KafkaSettings(address, **BEARER, kafka_aws_region="eu-west-1"))
    query = parse_qs(urlsplit(base64.urlsafe_b64decode(shown[0] + "==").decode()).query)
    assert query["Action"] == ["kafka-cluster:Connect"]
    key, _, region, service, _ = query["X-Amz-Credential"][0].split("/")
    assert (key, region, service) == ("MADEUPKEYID", "eu-west-1", "kafka-cluster")


def test_msk_without_its_extra_is_refused_at_the_start(monkeypatch):
    monkeypatch.setitem(sys.modules, "aws_msk_iam_sasl_signer", None)
    with pytest.raises(InputError, match="msk extra"):
        KafkaSettings(**BEARER, kafka_aws_region="eu-west-1")
