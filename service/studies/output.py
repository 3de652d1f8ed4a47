"""What both studies need to print tables and to write files."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from ...models.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PICTURES = (".png", ".svg", ".pdf")


def check_plot_path(path: Path | None) -> None:
    """Before the study runs, so that its time is not lost."""
    if path is not None and path.suffix.lower() not in _PICTURES:
        raise InputError(f"--plot: end the name in one of {', '.join(_PICTURES)}.", path)
    if path is not None and not path.parent.is_dir():
        raise InputError("--plot: its folder does not exist. Make it first.", path)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot be written ({error.strerror}). Choose another place.", path) from None


@contextmanager
def figure_at(path: Path) -> Iterator["Figure"]:
    import matplotlib as mpl
    from matplotlib.figure import Figure

    # Names come from users' files, where a dollar sign is not mathematics.
    with mpl.rc_context({"text.parse_math": False}):
        figure = Figure(figsize=(12, 5), layout="constrained")
        yield figure
        with writing(path):
            figure.savefig(path, dpi=120)
