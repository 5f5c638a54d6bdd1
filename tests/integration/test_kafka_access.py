"""TLS, SASL, and brokers that are silent or slow, over real sockets."""

import ssl
import threading
from dataclasses import replace

import pytest
import trustme
from kafka.protocol.consumer import ListOffsetsRequest
from kafka.protocol.metadata import MetadataRequest

from mkcp_service.demo.processes import HOST, free_port
from mkcp_service.fleet import parse_fleet
from mkcp_service.messages import Channel
from mkcp_service.settings import KafkaSettings
from mkcp_service.streaming import clients
from mkcp_service.streaming.probe import open_probe
from mkcp_service.streaming.sender import submit_fleet
from mkcp_service.streaming.topics import ensure_topics
from tests.support.gateway import PASSWORD, USER, NoAnswer, gateway, silent_broker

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


def refusal(settings):
    settings = replace(settings, kafka_request_timeout=1)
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


def test_a_wrong_password_is_named_as_the_cause_and_not_shown(own_broker):
    with gateway(own_broker.port, mechanism="SCRAM-SHA-256") as address:
        login = "SASL_PLAINTEXT", "SCRAM-SHA-256", USER, "wrong-s3cret"
        message = refusal(KafkaSettings(address, "mkcp", *login))
    assert "refuses the login" in message
    assert "SaslAuthenticationFailed" in message
    assert "s3cret" not in message


@pytest.mark.parametrize(("trusted", "name"), [(False, "127.0.0.1"), (True, "other.example")])
def test_a_broker_with_the_wrong_certificate_is_refused(
    own_broker, authority, tmp_path, trusted, name
):
    with gateway(
        own_broker.port, server_tls(authority if trusted else trustme.CA(), name)
    ) as address:
        settings = KafkaSettings(address, "mkcp", "SSL", kafka_ca_file=tmp_path / "ca.pem")
        assert "CERTIFICATE_VERIFY_FAILED" in refusal(settings)


@pytest.mark.parametrize("protocol", ["PLAINTEXT", "SSL"])
def test_one_broker_that_answers_is_enough(local_broker, authority, tmp_path, protocol):
    def list_the_silent_one_too(_, response):
        port = int(silent.rpartition(":")[2])
        response.brokers.append(type(response.brokers[0])(node_id=99, host=HOST, port=port))

    tls = server_tls(authority) if protocol == "SSL" else None
    with (
        silent_broker() as silent,
        gateway(local_broker.port, tls, edits={MetadataRequest: list_the_silent_one_too}) as sound,
    ):
        brokers = f"{silent},{HOST}:{free_port()},{sound}"
        settings = KafkaSettings(
            brokers, "mkcp", protocol, kafka_ca_file=tls and tmp_path / "ca.pem"
        )
        for _ in range(12):  # the client picks at random
            with clients.open_admin(settings) as admin:
                assert admin.describe_topics(["any"])


@pytest.mark.parametrize(("protocol", "brokers"), [("SSL", 1), ("PLAINTEXT", 2)])
@pytest.mark.timeout(60)
def test_silence_from_every_broker_is_reported(protocol, brokers):
    with silent_broker() as first, silent_broker() as second:
        settings = KafkaSettings(",".join([first, second][:brokers]), "mkcp", protocol)
        assert refusal(settings).startswith(f"cannot connect to {first}")


def test_the_request_timeout_is_a_setting(own_broker):
    def keep_silent(*_):
        raise NoAnswer

    with gateway(own_broker.port, edits={ListOffsetsRequest: keep_silent}) as address:
        ensure_topics(KafkaSettings(address), [Channel.EVENTS])
        settings = KafkaSettings(address, kafka_request_timeout=2)
        with (
            pytest.raises(clients.BrokerError, match=r"timed out after (1\d{3}|2000) ms"),
            open_probe(settings, "mkcp.events") as probe,
        ):
            probe.extent()
        # A delivery must be allowed longer than a request, or the producer refuses to start.
        assert submit_fleet(KafkaSettings(address, kafka_request_timeout=60), FLEET) == 1
