import pytest


@pytest.fixture(autouse=True)
def _compiled_once(warm_engine):
    """Every test here needs the compiled code, which only one worker should build."""
