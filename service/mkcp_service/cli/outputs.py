"""The files that commands write."""

import gzip
import os
import sys
from collections.abc import Iterable
from pathlib import Path

import msgspec

from mkcp_service.errors import InputError, MkcpError
from mkcp_service.fleet import printable
from mkcp_service.parsing.files import is_yaml_name
from mkcp_service.parsing.yaml_text import encode_yaml


class Output:
    """A file, or standard output if that is None or `-`. It is checked before any long work."""

    def __init__(
        self, path: Path | None, what: str, spared: Iterable[tuple[Path | None, str]] = ()
    ) -> None:
        """`spared` are the files that it must not overwrite, each with what it is."""
        self.path, self._what = None if path == Path("-") else path, what
        if self.path and (cause := _why_not(self.path, spared)):
            raise InputError(self._failure(cause))

    def _failure(self, cause: object) -> str:
        return f"cannot write {self._what} to {printable(str(self.path))}: {cause}"

    def write(self, content: bytes) -> None:
        if self.path is None:
            sys.stdout.buffer.write(content)
            sys.stdout.buffer.flush()
            return
        try:
            self.path.write_bytes(
                gzip.compress(content, 6) if self.path.suffix == ".gz" else content
            )
        except OSError as error:
            raise MkcpError(self._failure(error.strerror)) from None

    def write_fleet(self, fleet_file: bytes) -> None:
        """As YAML if the file's name says so."""
        is_yaml = is_yaml_name(self.path or "")
        self.write(encode_yaml(msgspec.json.decode(fleet_file)) if is_yaml else fleet_file)


def _why_not(path: Path, spared: Iterable[tuple[Path | None, str]]) -> str | None:
    try:
        if path.is_dir():
            return "it is a folder"
        if not path.parent.is_dir():
            return "its folder does not exist"
        for other, what in spared if path.is_file() or not path.exists() else ():
            if other and (
                path.samefile(other)
                if path.exists() and other.exists()
                else path.absolute() == other.absolute()
            ):
                return f"it is {what}"
        return (
            None
            if os.access(path if path.exists() else path.parent, os.W_OK)
            else "permission denied"
        )
    except OSError as error:
        return str(error.strerror)
