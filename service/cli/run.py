"""`pumphouse run`."""

import errno
from typing import Annotated, Any, Literal

import typer

from ...adapters.config.deployment import from_environment, from_flags, replacing
from ...models.errors import InputError
from .common import TRY_AGAIN, DataDirOption, SiteArgument

# Another program has the port, or the machine does not have the address yet, as early in a boot.
_MAY_PASS = (errno.EADDRINUSE, errno.EADDRNOTAVAIL)


def _in_place_of(key: str, metavar: str, variable: str) -> Any:
    return typer.Option(metavar=metavar, help=f"In place of {key}. Or set PUMPHOUSE_{variable}.")


def run(
    site: SiteArgument,
    log_level: Annotated[
        Literal["debug", "info", "warning", "error"], typer.Option(help="What to log.")
    ] = "info",
    network: Annotated[str | None, _in_place_of("network", "MODEL.inp", "NETWORK")] = None,
    data_dir: DataDirOption = None,
    http: Annotated[str | None, _in_place_of("service.http", "HOST:PORT", "HTTP")] = None,
    mqtt_url: Annotated[str | None, _in_place_of("mqtt.url", "URL", "MQTT_URL")] = None,
    mqtt_username: Annotated[str | None, _in_place_of("mqtt.username", "NAME", "MQTT_USERNAME")] = None,
    mqtt_password_file: Annotated[
        str | None, _in_place_of("mqtt.password", "FILE", "MQTT_PASSWORD_FILE")
    ] = None,
    mqtt_ca_file: Annotated[str | None, _in_place_of("mqtt.ca_file", "FILE", "MQTT_CA_FILE")] = None,
) -> None:
    """Run the service until SIGTERM or Ctrl-C. SIGHUP reloads the site and its model."""
    from ..daemon.signals import Signals

    flags = from_flags(
        network=network,
        data_dir=data_dir,
        http=http,
        mqtt_url=mqtt_url,
        mqtt_username=mqtt_username,
        mqtt_password_file=mqtt_password_file,
        mqtt_ca_file=mqtt_ca_file,
    )
    # The imports take seconds, and a signal that comes meanwhile must not be lost or fatal.
    signals = Signals(stop_within_s=60)
    from ...adapters.monitoring.logs import configure_logging
    from ..daemon.wiring import run_until_stopped

    configure_logging(log_level)
    try:
        with replacing(*from_environment(), *flags):
            run_until_stopped(site, signals)
    except InputError as error:
        if not _may_pass(error):
            raise
        typer.echo(f"pumphouse: {error}", err=True)
        raise typer.Exit(TRY_AGAIN) from None


def _may_pass(error: BaseException | None) -> bool:
    """Goes by the system's own error, which lies behind the one that was worded for the user."""
    if isinstance(error, OSError):
        return error.errno in _MAY_PASS
    return error is not None and _may_pass(error.__context__)
