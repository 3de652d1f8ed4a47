"""Arguments and exit codes that commands share."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated

import typer

from ...adapters.config.deployment import from_environment, replacing
from ...models.errors import InputError

BAD_INPUT = 2
# The input was read, but no plan keeps the limits, no design will do, or the audit log fails its check.
ANSWER_IS_NO = 3
# EX_TEMPFAIL of sysexits.h: nothing is wrong with the input, and a supervisor should start it again.
TRY_AGAIN = 75
PICTURES = (".png", ".svg", ".pdf")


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


def check_outputs(outputs: Iterable[tuple[str, Path | None]], inputs: Iterable[Path]) -> None:
    """Each output comes with its flag. Call it before the work, so that no time and no file is lost."""
    taken = {path.resolve(): "is one of the inputs, and would be lost" for path in inputs}
    for flag, path in outputs:
        if path is None:
            continue
        if path.is_dir() or not path.parent.is_dir():
            raise InputError(f'{flag}: "{path}" cannot be written. Name a file in a folder that exists.')
        if clash := taken.get(path.resolve()):
            raise InputError(f'{flag}: "{path}" {clash}. Name another file.')
        taken[path.resolve()] = f"is also the file of {flag}"


def check_suffix(flag: str, path: Path | None, suffixes: Sequence[str]) -> None:
    if path and path.suffix.lower() not in suffixes:
        raise InputError(f'{flag}: "{path}" names no known format. End it in one of {", ".join(suffixes)}.')
