"""`pumphouse run`."""

from typing import Annotated, Literal

import typer

from .common import SiteArgument


def run(
    site: SiteArgument,
    log_level: Annotated[
        Literal["debug", "info", "warning", "error"], typer.Option(help="What to log.")
    ] = "info",
) -> None:
    """Run the service until SIGTERM or Ctrl-C. SIGHUP reloads the site and its model."""
    from ..daemon.signals import Signals

    # The imports take seconds, and a signal that comes meanwhile must not be lost or fatal.
    signals = Signals(stop_within_s=60)
    from ...adapters.monitoring.logs import configure_logging
    from ..daemon.wiring import run_until_stopped

    configure_logging(log_level)
    run_until_stopped(site, signals)
