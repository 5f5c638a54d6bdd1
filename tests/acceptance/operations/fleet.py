"""The shared daemon's fleet. A test that changes it adds things of its own, and removes them."""

from tests.support.events import app, server

TOKEN = "t0ken"
MARKUP = '<img src=x onerror="document.title=1">&amp;'
ODD_REGION = 'a"b\\<i>'
ODD_SERVER = "</script><b>é#?&=%"

EVENTS = [
    server("us-1", {"cpu": 10, "memory": "8Gi"}),
    server("us-2", {"cpu": 4, "memory": "8Gi"}, state="cordoned"),
    server("eu-1", {"cpu": 4}, "eu"),
    server(ODD_SERVER, 2, ODD_REGION),
    app("shop", {"us": {"cpu": 5, "memory": "2Gi"}, "eu": 3}, 100),
    app("maps", {"eu": 2}, 20),
    app("vast", 99),
    app(MARKUP, {ODD_REGION: 1}, 7),
    *(app(f"a-shop-{number:02}", 0.25, 1) for number in range(12)),
]
PROFIT = 100 + 7 + 12
