"""The `pumphouse` command."""

import os
import sys
from importlib import import_module
from importlib.util import find_spec

import typer

from ...models.errors import InputError
from .common import BAD_INPUT

app = typer.Typer(
    help="Verified pump and PRV setpoints for water networks.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for name in [
    "demo",
    "init",
    "check",
    "plan",
    "run",
    "replay",
    "readings",
    "forecast",
    "combinations",
    "audit",
    "study",
    "operator",
]:
    if find_spec(f"{__package__}.{name}"):
        command = getattr(import_module(f"{__package__}.{name}"), name)
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command()(command)


def main() -> None:
    # Planning keeps the cores busy itself; idle BLAS threads would only spin against it.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        app(prog_name="pumphouse")
    except InputError as error:
        print(f"pumphouse: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT)
