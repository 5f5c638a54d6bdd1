"""`mkcp demo`."""

from typing import Annotated

import typer


def demo(
    keep_running: Annotated[
        bool, typer.Option("--keep-running", help="Go on making changes until Ctrl-C.")
    ] = False,
    apps: Annotated[int, typer.Option(min=10, max=100_000, help="Apps in the first fleet.")] = 400,
    seed: Annotated[int, typer.Option(help="Seeds the made-up fleet and its changes.")] = 0,
) -> None:
    """Run a local broker and the daemon on a made-up fleet, and print each plan."""
    from mkcp_service.demo.show import run_demo

    run_demo(apps, seed, keep_running)
