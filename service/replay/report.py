"""A replay as one HTML file that loads nothing from outside."""

from collections import Counter
from pathlib import Path

from ..reports.html_page import write_page
from . import text
from .plots import plots
from .results import Replay


def write_report(replay: Replay, path: Path) -> None:
    flags = Counter(flagged for interval in replay.intervals for flagged in interval.flags.items())
    troubled = [interval for interval in replay.intervals if interval.status != "ok"]
    write_page(
        Path(__file__).with_name("report.html.j2"),
        path,
        heading=text.heading(replay),
        out_of_time_warning=replay.out_of_time_warning,
        answer=text.answer(replay),
        sources=text.sources(replay),
        figures=(text.columns(replay), text.figures(replay)),
        basis=text.basis(replay),
        breaches=text.breach_rows(replay),
        compared=len({tag for period in replay.periods for tag in period.compared_tags}),
        disagreements=text.disagreement_rows(replay),
        alarms=text.alarm_rows(replay),
        plots=plots(replay),
        flags=[[tag, flag, count] for (tag, flag), count in flags.most_common()],
        troubled=[[text.local(replay, i.time), i.status, "; ".join(i.reasons)] for i in troubled],
        side_by_side=text.side_by_side(replay),
    )
