"""The `pumphouse` command."""

import os
import sys
from io import TextIOWrapper

import typer

from ...models.errors import InputError
from .audit import audit
from .calibrate import calibrate
from .check import check
from .combinations import combinations
from .common import BAD_INPUT
from .demo import demo
from .forecast import forecast
from .init import init
from .operator import operator
from .plan import plan
from .prices import prices
from .readings import readings
from .replay import replay
from .run import run
from .savings import savings
from .step import step
from .study import study

app = typer.Typer(
    help="Verified pump and PRV setpoints for water networks.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    demo,
    init,
    check,
    plan,
    run,
    step,
    replay,
    calibrate,
    savings,
    readings,
    prices,
    forecast,
    combinations,
    operator,
):
    app.command()(command)
app.add_typer(audit, name="audit")
app.add_typer(study, name="study")


def main() -> None:
    # Planning keeps the cores busy itself; idle BLAS threads would only spin against it.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="pumphouse")
    except InputError as error:
        print(f"pumphouse: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT)
