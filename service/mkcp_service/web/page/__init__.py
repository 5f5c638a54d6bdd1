"""The fleet page: one document, with its style and script inside.

It holds no fact about the fleet, so it can be the body of a 401 and ask for the token itself.
"""

import base64
import hashlib
from functools import cache
from importlib.resources import files
from typing import NamedTuple

# They are joined in this order, and share one scope.
_SCRIPTS = (
    *("elements", "figures", "api", "paging"),
    *("apps", "regions", "charts", "plans", "execution", "shares", "main"),
)
_STYLES = ("base", "sections")


class FleetPage(NamedTuple):
    html: bytes
    security_policy: str


@cache
def fleet_page() -> FleetPage:
    style = "\n".join(_read(f"{name}.css") for name in _STYLES)
    script = "\n".join(_read(f"{name}.js") for name in _SCRIPTS)
    html = _read("index.html").replace("/* style */", style).replace("/* script */", script)
    policy = (
        "default-src 'none'",
        f"script-src '{_digest(script)}'",
        f"style-src '{_digest(style)}'",
        "connect-src 'self'",
        "img-src data:",  # the icon
        "base-uri 'none'",
        "form-action 'none'",
        "frame-ancestors 'none'",
        "require-trusted-types-for 'script'",  # the browser itself refuses to read text as HTML
        "trusted-types 'none'",
    )
    return FleetPage(html.encode(), "; ".join(policy))


def _read(name: str) -> str:
    return files(__name__).joinpath(name).read_text("utf-8")


def _digest(source: str) -> str:
    return "sha256-" + base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()
