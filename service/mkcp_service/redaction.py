"""Keeps passwords and tokens out of logs and error messages."""

_secrets: set[str] = set()


def keep_secret(secret: str | None) -> None:
    """Masks `secret` in all that this process passes through `redact` from now on."""
    if secret:
        _secrets.add(secret)


def redact(text: str) -> str:
    # Longest first, in case one secret contains another.
    for secret in sorted(_secrets, key=len, reverse=True):
        text = text.replace(secret, "***")
    return text
