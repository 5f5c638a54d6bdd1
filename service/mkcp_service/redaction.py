"""Keeps passwords and tokens out of logs and error messages."""

from collections import deque

_secrets: set[str] = set()
_rotating_secrets: deque[str] = deque(maxlen=16)


def keep_secret(secret: str | None) -> None:
    """Masks `secret` in all that this process passes through `redact` from now on."""
    if secret:
        _secrets.add(secret)


def keep_rotating_secret(secret: str) -> None:
    """As `keep_secret`, for tokens that replace each other: only the latest few are kept."""
    _rotating_secrets.append(secret)


def redact(text: str) -> str:
    # Longest first, in case one secret contains another.
    for secret in sorted([*_secrets, *_rotating_secrets], key=len, reverse=True):
        text = text.replace(secret, "***")
    return text
