"""`pumphouse demo`."""

from typing import Annotated, Literal

import typer

from ..options import duration_option


def demo(
    duration: Annotated[
        str | None, typer.Option(metavar="DURATION", help="Stop after this much real time, such as 30s.")
    ] = None,
    speed: Annotated[float, typer.Option(min=1, max=1800, help="Simulated seconds in each real one.")] = 600,
    port: Annotated[
        int | None, typer.Option(min=0, max=65_535, help="The page's port. By default 8080, or any free one.")
    ] = None,
    fault: Annotated[
        Literal["burst", "dead-sensor", "worn-pump", "tripped-pump"] | None,
        typer.Option(help="Something to go wrong after three simulated hours."),
    ] = None,
) -> None:
    """Run the service on a built-in town, with simulated SCADA and an embedded broker."""
    duration_s = None if duration is None else duration_option("--duration", duration)
    typer.echo("Starting the demo. The first run on a machine also compiles the planner.", err=True)
    from ..demo.head_start import head_start

    with head_start() as compiling:
        from ..demo.run import run_demo

        run_demo(duration_s, speed, port, fault, compiling)
