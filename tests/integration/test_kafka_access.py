"""TLS and SASL, over real sockets."""

import ssl
import threading

import pytest
import trustme

from mkcp_service.fleet import parse_fleet
from mkcp_service.messages import Channel
from mkcp_service.settings import KafkaSettings
from mkcp_service.streaming import clients
from mkcp_service.streaming.probe import open_probe
from mkcp_service.streaming.submit import submit_fleet
from tests.support.gateway import PASSWORD, USER, gateway

FLEET = parse_fleet({"servers": [{"id": "s", "region": "us", "capacity": 1}], "apps": []})


@pytest.fixture
def authority(tmp_path):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    return authority


def server_tls(authority, name="127.0.0.1"):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert(name).configure_cert(context)
    return context


def events_after_submitting(settings):
    submit_fleet(settings, FLEET)
    with open_probe(settings, settings.topic(Channel.EVENTS)) as probe:
        return sum(map(len, probe.extent().offsets.values()))


def refusal(settings, monkeypatch):
    monkeypatch.setattr(clients, "_BOOTSTRAP_TIMEOUT_MS", 1_000)
    threads = {thread for thread in threading.enumerate() if "kafka" in thread.name}
    with pytest.raises(clients.BrokerError) as raised:
        submit_fleet(settings, FLEET)
    # A daemon retries for as long as an outage lasts, so a failed attempt must leave nothing.
    assert {thread for thread in threading.enumerate() if "kafka" in thread.name} <= threads
    return str(raised.value)


@pytest.mark.parametrize("mechanism", ["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"])
def test_sasl_over_tls(own_broker, authority, tmp_path, mechanism):
    with gateway(own_broker.port, server_tls(authority), mechanism) as address:
        login = "SASL_SSL", mechanism, USER, PASSWORD
        settings = KafkaSettings(address, "mkcp", *login, kafka_ca_file=tmp_path / "ca.pem")
        assert events_after_submitting(settings) == 1


def test_a_client_certificate(own_broker, authority, tmp_path):
    tls = server_tls(authority)
    tls.verify_mode = ssl.CERT_REQUIRED
    authority.configure_trust(tls)
    client = authority.issue_cert("planner")
    client.cert_chain_pems[0].write_to_path(tmp_path / "cert.pem")
    client.private_key_pem.write_to_path(tmp_path / "key.pem")
    files = {f"kafka_{name}_file": tmp_path / f"{name}.pem" for name in ("ca", "cert", "key")}
    with gateway(own_broker.port, tls) as address:
        assert events_after_submitting(KafkaSettings(address, "mkcp", "SSL", **files)) == 1


def test_a_wrong_password_is_named_as_the_cause_and_not_shown(own_broker, monkeypatch):
    with gateway(own_broker.port, mechanism="SCRAM-SHA-256") as address:
        login = "SASL_PLAINTEXT", "SCRAM-SHA-256", USER, "wrong-s3cret"
        message = refusal(KafkaSettings(address, "mkcp", *login), monkeypatch)
    assert "SaslAuthenticationFailed" in message
    assert "s3cret" not in message


@pytest.mark.parametrize(("trusted", "name"), [(False, "127.0.0.1"), (True, "other.example")])
def test_a_broker_with_the_wrong_certificate_is_refused(
    own_broker, authority, tmp_path, monkeypatch, trusted, name
):
    with gateway(
        own_broker.port, server_tls(authority if trusted else trustme.CA(), name)
    ) as address:
        settings = KafkaSettings(address, "mkcp", "SSL", kafka_ca_file=tmp_path / "ca.pem")
        assert "CERTIFICATE_VERIFY_FAILED" in refusal(settings, monkeypatch)
