"""The zone of a file's local times."""

import re
from contextlib import suppress
from datetime import timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from .heading import Heading
from .stamp_reader import MOST_OFFSET_S, zone_names
from .words import UTC_NAME

_NOTE = re.compile(r"time ?zone|zeitzone|\btimes? (are |is )?in\b", re.I)
_SHORT_NAME = re.compile(r"(?<![A-Za-z])([CEW]ES?T|BST|[ECMP][SD]T|A[ECW][SD]T|NZ[SD]T|[IJK]ST)(?![A-Za-z])")
# Short names have long stood still, so any recent year gives them.
_SOME_YEAR = 2024


def file_zone(heading: Heading, header: str) -> tzinfo:
    """The key comes first, then the time column's name, a note above the table, and the site's zone."""
    rules = heading.rules
    if rules.form.timezone:
        return ZoneInfo(rules.form.timezone)
    notes = [" ".join(row) for row in heading.grid.top[: heading.row]]
    for text in (header, *filter(_NOTE.search, notes)):
        for name in re.findall(r"\b[A-Z][a-z]+/[A-Z][\w/-]{1,40}", text)[:4]:
            with suppress(KeyError, ValueError, OSError):
                return ZoneInfo(name)
        if short := _SHORT_NAME.search(text):
            if short[1] in zone_names(rules.site_zone, _SOME_YEAR):
                break
            mend = rules.ask_for("timezone", "the zone that the file was written in")
            problem = f"the file's times are in {short[1]}, which is not a time of {rules.site_zone}."
            raise heading.grid.ambiguity(f"{problem} {mend}", heading.row)
        # "(UTC+01:00) Amsterdam" is Windows' name for a zone that has summer time.
        if (utc := UTC_NAME.search(text)) and not re.search(r"local|\(utc[-+].*\) [a-z]{4}", text, re.I):
            offset = timedelta(hours=int(utc[2] or 0), minutes=int(utc[3] or 0))
            if offset.total_seconds() <= MOST_OFFSET_S:
                return timezone(-offset if utc[1] == "-" else offset)
    return rules.site_zone
