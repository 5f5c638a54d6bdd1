from types import SimpleNamespace

from mkcp_service.messages import MAX_MESSAGE_BYTES
from mkcp_service.streaming.dead_letters import cut_to, dead_letter


def letter_for(key, value, error="why"):
    record = SimpleNamespace(topic="t", partition=2, offset=30, key=key, value=value)
    return dead_letter(record, error)


def test_a_record_is_kept_as_it_came():
    letter = letter_for(b"\xff", None)
    assert (letter.key, letter.value) == (b"\xff", None)
    assert dict(letter.headers) == {
        "error": b"why",
        "topic": b"t",
        "partition": b"2",
        "offset": b"30",
    }


def test_a_huge_key_value_and_error_are_cut_to_fit_and_the_full_size_is_noted():
    letter = letter_for(b"k" * 10**6, b"v" * 10**6, "\ud800" * 10**6)
    assert len(letter.key) + len(letter.value) == MAX_MESSAGE_BYTES
    assert letter.size < 10**6
    assert dict(cut_to(letter, 100).headers)["truncated"] == b"2000000"
