import pytest

from benchmarks.differential_rules import until_rest
from benchmarks.tiny.fleets import padded


@pytest.fixture(params=[None, "other resources"], ids=["alone", "padded"])
def plans_of(request, warm_engine):
    """Every plan until the fleet rests, each with the document that it is for."""

    def plans(servers, apps, **fields):
        small = {"servers": servers, "apps": apps, **fields}
        history = until_rest(padded(small, request.param, 600) if request.param else small)
        assert not history[-1][1].steps
        return [plan for _, plan in history]

    return plans
