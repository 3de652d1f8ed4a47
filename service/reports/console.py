"""Where tables for people are printed."""

from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Column, Table


def plain_console() -> Console:
    """Users' names are printed as they are, and a pipe gets lines that are not folded."""
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 200
    return console


def plain_table(head: Sequence[str], rows: Iterable[Sequence[str]] = (), *, figures: bool = False) -> Table:
    """With `figures`, every column but the first is set to the right."""
    others = (Column(name, justify="right" if figures else "left") for name in head[1:])
    table = Table(head[0], *others, box=box.SIMPLE_HEAD)
    for row in rows:
        table.add_row(*row)
    return table
