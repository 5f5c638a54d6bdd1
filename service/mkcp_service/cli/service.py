"""The commands that run the daemon or its demo, send it events and resume its ingest."""

import sys
from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from mkcp_service.cli.options import with_settings
from mkcp_service.errors import InputError
from mkcp_service.fleet import Policy, printable, read_fleet
from mkcp_service.messages import Channel
from mkcp_service.settings import DatabaseSettings, KafkaSettings, ServeSettings

_PUBLISH_AGAIN = (
    "The inventory may lack changes: publish every server and app again, and a removal for each "
    "that is gone."
)


@with_settings
def serve(settings: ServeSettings) -> None:
    """Run the daemon: events in from Kafka, plans and placements out."""
    from mkcp_service.daemon.serve import run_daemon

    run_daemon(settings)


@with_settings
def submit(
    fleet: Annotated[str, typer.Argument(metavar="FLEET", help="A fleet file, or - for stdin.")],
    kafka: KafkaSettings,
) -> None:
    """Publish a fleet file as events. What the file does not name stays as it is."""
    from mkcp_service.streaming.sender import submit_fleet

    inventory = read_fleet(fleet)
    count = submit_fleet(kafka, inventory)
    print(f"Published {count:,} events to {kafka.topic(Channel.EVENTS)}.", file=sys.stderr)
    if inventory.policy != Policy():
        print(
            "The file's policy was not sent: the daemon takes its policy from its settings, "
            "such as --move-cost, --evict-cost and --max-disrupted.",
            file=sys.stderr,
        )


@with_settings
def resume(
    kafka: KafkaSettings,
    database: DatabaseSettings,
    skip_batch: Annotated[
        bool,
        typer.Option("--skip-batch", help="Give up a batch of events that cannot be decoded."),
    ] = False,
) -> None:
    """Let ingest go on after a recreated events topic, expired events or a damaged batch."""
    from mkcp_service.daemon import continuity
    from mkcp_service.daemon.bad_batches import resume_after_bad_batches
    from mkcp_service.store.database import Database
    from mkcp_service.streaming.probe import open_probe

    url = database.url()
    if url.get_backend_name() == "sqlite" and not Path(str(url.database)).exists():
        raise InputError(
            f"there is no SQLite file {url.database}; give the daemon's --database-url"
        )
    with closing(Database(url)) as store, open_probe(kafka, kafka.topic(Channel.EVENTS)) as probe:
        gap = continuity.resume(store, probe)
        skipped = None if gap else resume_after_bad_batches(store, probe, skip_batch)
    if gap:
        print(
            f"Accepted {gap.code}: {probe.topic} {gap.detail}.\nIngest goes on from the oldest "
            f"record that it may not have applied. {_PUBLISH_AGAIN}"
        )
    elif skipped:
        for batch in skipped:
            print(printable(f"Skipped {batch} in {probe.topic}."))
        print(f"The bytes go to {kafka.topic(Channel.DEAD_LETTERS)}. {_PUBLISH_AGAIN}")
    elif skipped is None:
        print(f"There is no gap in {probe.topic}. Nothing was changed.")
    else:
        print(f"The batch in {probe.topic} can be read now. Ingest goes on, and skips nothing.")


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
