import logging

import pytest


@pytest.fixture(autouse=True)
def _no_refuted_bound(caplog):
    """The engine drops a false bound and goes on, so no other assertion would notice one."""
    yield
    records = caplog.get_records("call")
    assert not [
        r.message for r in records if r.name == "mkcp_engine" and r.levelno >= logging.ERROR
    ]
