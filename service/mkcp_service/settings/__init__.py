"""Settings, in groups that check themselves. Each field is a flag and an environment variable."""

from mkcp_service.settings.daemon import (
    DaemonSettings,
    LogSettings,
    PolicySettings,
    ServeSettings,
    SolveSettings,
    Terms,
)
from mkcp_service.settings.database import DatabaseSettings
from mkcp_service.settings.fields import flag_of, refused, variable_of
from mkcp_service.settings.http import HttpSettings
from mkcp_service.settings.kafka import KafkaSettings

__all__ = [
    "DaemonSettings",
    "DatabaseSettings",
    "HttpSettings",
    "KafkaSettings",
    "LogSettings",
    "PolicySettings",
    "ServeSettings",
    "SolveSettings",
    "Terms",
    "flag_of",
    "refused",
    "variable_of",
]
