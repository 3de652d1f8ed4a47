"""`pumphouse init`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from ..options import duration_option


def init(
    model: Annotated[Path, typer.Argument(metavar="MODEL.inp", help="The EPANET file.")],
    telemetry: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A historian export, to guess the tags from.")
    ] = None,
    budget: Annotated[
        str | None, typer.Option(metavar="DURATION", help="Time for each trial of the limits.")
    ] = None,
) -> None:
    """Print a commented site file for a model."""
    from ...adapters.epanet.model_file import read_model
    from ..onboarding.draft import draft_site

    trial_s = None if budget is None else duration_option("--budget", budget)
    draft = draft_site(read_model(model), telemetry, trial_s, lambda news: typer.echo(news, err=True))
    text = draft.site_file.text
    # TOML is UTF-8. Where the output is not, as when redirected on Windows, escapes say the same.
    if (sys.stdout.encoding or "utf-8").lower() != "utf-8":
        text = "".join(c if c.isascii() else f"\\U{ord(c):08x}" for c in text)
    sys.stdout.write(text)
    for note in draft.notes:
        typer.echo(note, err=True)
