"""The `mkcp` command. Each subcommand imports what is slow to load only when it runs."""

from mkcp_service.cli.app import main

__all__ = ["main"]
