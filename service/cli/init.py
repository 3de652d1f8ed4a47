"""`pumphouse init`."""

import sys
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from ...models.errors import InputError
from ..options import duration_option
from ..reports.files import write_file
from .common import check_outputs


def init(
    model: Annotated[Path, typer.Argument(metavar="MODEL.inp", help="The EPANET file.")],
    more_telemetry: Annotated[list[Path] | None, typer.Argument(hidden=True, metavar="")] = None,
    telemetry: Annotated[
        list[Path] | None, typer.Option(metavar="FILE...", help="Historian exports, to guess the tags from.")
    ] = None,
    output: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the site to this new file, and print nothing.")
    ] = None,
    budget: Annotated[
        str | None, typer.Option(metavar="DURATION", help="Time for each trial of the limits.")
    ] = None,
    work: Annotated[
        int | None, typer.Option(min=1, help="Units of work for each trial, in place of time.")
    ] = None,
) -> None:
    """Print a commented site file for a model."""
    from ...adapters.epanet.model_file import read_model
    from ..onboarding.draft import draft_site
    from ..onboarding.model_path import path_in_site

    if more_telemetry and not telemetry:
        raise InputError(f'"{more_telemetry[0]}" follows the model. Put --telemetry before an export.')
    exports = [*(telemetry or ()), *(more_telemetry or ())]
    check_outputs([("--output", output)], [model, *exports])
    if output and output.exists():
        raise InputError(f'--output: "{output}" exists already. Remove it, or name another file.')
    site = output or _redirected_to()
    # What is printed may be saved anywhere, and a full path works from anywhere.
    folder = None if site is None or (model.is_absolute() and not output) else site.parent
    draft = draft_site(
        read_model(model),
        exports,
        model_path=None if folder is None else path_in_site(model, folder),
        trial_s=None if budget is None else duration_option("--budget", budget),
        trial_work=work,
        progress=lambda news: typer.echo(news, err=True),
    )
    _write(draft.site_file.text, output)
    for note in draft.notes:
        typer.echo(note, err=True)


def _redirected_to() -> Path | None:
    """The file that standard output goes to, where the system says."""
    with suppress(OSError, ValueError):
        if (path := Path(f"/proc/self/fd/{sys.stdout.fileno()}").readlink()).is_file():
            return path
    return None


def _write(text: str, output: Path | None) -> None:
    if output:
        write_file(output, text.encode())
        return
    # TOML is UTF-8. Where the output is not, as when redirected on Windows, escapes say the same.
    if (sys.stdout.encoding or "utf-8").lower() != "utf-8":
        text = "".join(c if c.isascii() else f"\\U{ord(c):08x}" for c in text)
    sys.stdout.write(text)
