"""A replay as one HTML file that loads nothing from outside."""

from collections import Counter
from importlib.resources import files
from pathlib import Path

from jinja2 import Environment

from ..reports.plan_export import write_file
from . import text
from .plots import plots
from .results import Replay

_MOST_ROWS = 2_000


def write_report(replay: Replay, path: Path) -> None:
    template = files(__package__).joinpath("report.html.j2").read_text(encoding="utf-8")
    flags = Counter(flagged for interval in replay.intervals for flagged in interval.flags.items())
    troubled = [interval for interval in replay.intervals if interval.status != "ok"]
    page = (
        Environment(autoescape=True)
        .from_string(template)
        .render(
            heading=text.heading(replay),
            findings=text.findings(replay),
            figures=text.figures(replay),
            plots=plots(replay),
            breaches=text.breach_lines(replay),
            flags=[[tag, flag, count] for (tag, flag), count in flags.most_common()],
            troubled=[[text.local(replay, i.time), i.status, "; ".join(i.reasons)] for i in troubled],
            side_by_side=text.side_by_side(replay),
            most_rows=_MOST_ROWS,
        )
    )
    write_file(path, page.encode())
