"""`python -m mkcp_service` is the `mkcp` command."""

from mkcp_service.cli import main

main()
