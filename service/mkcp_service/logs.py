"""Log lines for a terminal or for a collector, with no secret and no control character in them."""

import json
import logging
import sys
from datetime import UTC, datetime

from mkcp_service.fleet import printable
from mkcp_service.redaction import redact
from mkcp_service.settings import LogSettings


def configure_logging(settings: LogSettings) -> None:
    """Sends this process's log to standard error."""
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_JsonFormatter() if settings.log_format == "json" else _TextFormatter())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("mkcp_service").setLevel(settings.log_level.upper())

    # The Kafka client logs every retry, and at DEBUG its whole configuration, password included.
    # The daemon reports an outage once, itself.
    debugging = settings.log_level.lower() == "debug"
    logging.getLogger("kafka").propagate = debugging
    logging.getLogger("kafka").setLevel(logging.INFO if debugging else logging.WARNING)
    logging.getLogger("psycopg").setLevel(logging.WARNING if debugging else logging.CRITICAL)
    logging.getLogger("sqlalchemy.pool").setLevel(logging.CRITICAL)


class _TextFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        time = self.formatTime(record, "%Y-%m-%d %H:%M:%S")
        lines = [f"{time} {record.levelname:<7} {redact(record.getMessage())}"]
        if record.exc_info:
            traceback = redact(self.formatException(record.exc_info))
            lines += [f"    {line}" for line in traceback.split("\n")]
        return "\n".join(map(printable, lines))


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": redact(record.getMessage()),
        }
        if record.exc_info:
            entry["traceback"] = redact(self.formatException(record.exc_info))
        return json.dumps(entry)
