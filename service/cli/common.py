"""Arguments and exit codes that commands share."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import typer

from ...adapters.config.deployment import from_environment, replacing
from ...models.errors import InputError

BAD_INPUT, LIMITS_NOT_KEPT = 2, 3
# EX_TEMPFAIL of sysexits.h: nothing is wrong with the input, and a supervisor should start it again.
TRY_AGAIN = 75


def _with_moved_model(context: typer.Context, site: Path) -> Path:
    context.with_resource(replacing(*from_environment("network")))
    return site


SiteArgument = Annotated[
    Path, typer.Argument(metavar="SITE", help="The site file.", callback=_with_moved_model)
]
DataDirOption = Annotated[
    str | None,
    typer.Option(metavar="FOLDER", help="In place of service.data_dir. Or set PUMPHOUSE_DATA_DIR."),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON document.")]
BudgetOption = Annotated[str | None, typer.Option(metavar="DURATION", help="Time for a plan, such as 10s.")]
WorkOption = Annotated[int | None, typer.Option(min=1, help="Units of work for a plan, in place of time.")]
SeedOption = Annotated[int | None, typer.Option(min=0, help="The same seed and work give the same plan.")]
WorkersOption = Annotated[int | None, typer.Option(min=1, help="How many local processes to run on.")]
DaskOption = Annotated[str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to run on.")]


def check_output(flag: str, path: Path | None, inputs: Iterable[Path]) -> None:
    """Before the work, so that neither its time nor one of the user's files is lost."""
    if path and (path.is_dir() or not path.parent.is_dir()):
        raise InputError(f'{flag}: "{path}" cannot be written. Name a file in a folder that exists.')
    if path and path.resolve() in {each.resolve() for each in inputs}:
        raise InputError(f'{flag}: "{path}" is one of the inputs. Name another file.')
