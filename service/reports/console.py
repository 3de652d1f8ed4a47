"""Where tables for people are printed."""

from rich.console import Console


def plain_console() -> Console:
    """Users' names are printed as they are, and a pipe gets lines that are not folded."""
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 200
    return console
