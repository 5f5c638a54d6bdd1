"""The errors that mkcp raises on purpose. Their messages are written for the user."""

from typing import ClassVar


class MkcpError(Exception):
    """A failure that mkcp can explain."""

    exit_status: ClassVar[int] = 1


class InputError(MkcpError):
    """A fleet file, an event or a setting is not acceptable."""

    exit_status: ClassVar[int] = 2
