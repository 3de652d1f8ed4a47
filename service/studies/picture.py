"""A study's plot, as a file."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from ..reports.files import write_file

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@contextmanager
def figure_at(path: Path) -> Iterator["Figure"]:
    """It is saved when the block ends, in the format that the path names."""
    import matplotlib as mpl  # slow to import
    from matplotlib.figure import Figure

    # Names come from users' files, where a dollar sign is not mathematics.
    with mpl.rc_context({"text.parse_math": False}):
        figure = Figure(figsize=(12, 5), layout="constrained")
        yield figure
        figure.savefig(picture := io.BytesIO(), format=path.suffix.lower().lstrip("."), dpi=120)
    write_file(path, picture.getvalue())
