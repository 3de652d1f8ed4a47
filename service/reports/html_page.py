"""Reports as single HTML files that load nothing from outside."""

import io
from datetime import tzinfo
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from .files import write_file

# For `matplotlib.rc_context`. Names are the user's own text, never formulas; and the same figures give the
# same file.
PLOT_STYLE: Any = {"text.parse_math": False, "svg.hashsalt": "report", "svg.fonttype": "none", "font.size": 9}


def write_page(template: Path, path: Path, **content: object) -> None:
    """The template may extend `page.html.j2`, which wants a `heading` and has a `table` macro."""
    loader = FileSystemLoader([template.parent, Path(__file__).parent])
    page = Environment(loader=loader, autoescape=True).get_template(template.name).render(content)
    write_file(path, page.encode())


def svg_of(figure: Figure) -> str:
    text = io.StringIO()
    figure.savefig(text, format="svg", metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"]))
    return text.getvalue()[text.getvalue().index("<svg") :]


def label_dates(plot: Axes, zone: tzinfo) -> None:
    plot.xaxis.set_major_locator(locator := AutoDateLocator(tz=zone))  # type: ignore[no-untyped-call]
    plot.xaxis.set_major_formatter(ConciseDateFormatter(locator, tz=zone))  # type: ignore[no-untyped-call]
