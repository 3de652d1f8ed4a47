"""A replay's progress and findings on the terminal."""

from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from ..reports.console import plain_console, plain_table
from . import text
from .results import Replay
from .run import Watcher

_MOST_ROWS = 10
# Where there is no terminal to draw on, progress is this many lines.
_LINES = 20


@contextmanager
def progress_bar() -> Iterator[Watcher]:
    console, last = Console(stderr=True, highlight=False), None
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=console, disable=not console.is_terminal, redirect_stdout=False) as bar:
        task = bar.add_task("Replaying", total=None)

        def watch(done: int, total: int) -> None:
            nonlocal last
            if last is None and done:
                console.print(f"Resuming after {done} of {total} intervals.")
            elif (
                last is not None
                and not console.is_terminal
                and done * _LINES // total > last * _LINES // total
            ):
                console.print(f"Replaying {done}/{total} intervals, {done / total:.0%}")
            bar.update(task, completed=done, total=total)
            last = done

        yield watch


def print_replay(replay: Replay) -> None:
    console = plain_console()
    console.print(
        "\n".join([text.heading(replay), *filter(None, [replay.out_of_time_warning]), *text.answer(replay)])
    )
    if replay.parts:
        console.print(plain_table(*text.sources(replay)))
    console.print(plain_table(text.columns(replay), text.figures(replay)))
    console.print("\n".join(text.basis(replay)))
    for head, rows in (
        (["Breach from", "Limit", ""], text.breach_rows(replay)),
        (["Model differs from", "To", "Tag", ""], text.disagreement_rows(replay)),
        (["Alarm at", "Plant", "Priority", ""], text.alarm_rows(replay)),
    ):
        if rows:
            console.print(plain_table(head, rows[:_MOST_ROWS]))
        if len(rows) > _MOST_ROWS:
            console.print(f"And {len(rows) - _MOST_ROWS} more, which --report and --json list.")
    if replay.shadow:
        console.print(plain_table(["from", "status", "done", "recommended"], text.side_by_side(replay)))
