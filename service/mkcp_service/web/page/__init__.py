"""The fleet page and the report: each is one document, with its style and script inside.

The fleet page holds no fact about the fleet, so it can be the body of a 401 and ask for the token.
"""

import base64
import hashlib
from functools import cache
from importlib.resources import files
from typing import NamedTuple

# They are joined in this order, and share one scope.
_PARTS = ("elements", "figures", "paging", "apps", "regions", "steps", "shares", "overview")
_FLEET_SCRIPTS = (*_PARTS, "api", "charts", "plans", "execution", "main")
_REPORT_SCRIPTS = (*_PARTS, "embedded", "report")
_STYLES = ("base", "sections")


class FleetPage(NamedTuple):
    html: bytes
    security_policy: str


@cache
def fleet_page() -> FleetPage:
    html, policy = _assemble("index.html", _FLEET_SCRIPTS)
    return FleetPage(html.encode(), f"{policy}; connect-src 'self'; frame-ancestors 'none'")


def report_page(data: bytes) -> bytes:
    """`data` is JSON. With no `<` in it, nothing there can end its element."""
    html, policy = _assemble("report.html", _REPORT_SCRIPTS)
    start, end = html.replace("/* policy */", policy).encode().split(b"/* data */")
    return start + data.replace(b"<", b"\\u003c") + end


def _assemble(template: str, scripts: tuple[str, ...]) -> tuple[str, str]:
    style = "\n".join(_read(f"{name}.css") for name in _STYLES)
    script = "\n".join(_read(f"{name}.js") for name in scripts)
    html = _read(template).replace("/* style */", style).replace("/* script */", script)
    policy = (
        "default-src 'none'",
        f"script-src '{_digest(script)}'",
        f"style-src '{_digest(style)}'",
        "img-src data:",  # the icon
        "base-uri 'none'",
        "form-action 'none'",
        "require-trusted-types-for 'script'",  # the browser itself refuses to read text as HTML
        "trusted-types 'none'",
    )
    return html, "; ".join(policy)


def _read(name: str) -> str:
    return files(__name__).joinpath(name).read_text("utf-8")


def _digest(source: str) -> str:
    return "sha256-" + base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()
