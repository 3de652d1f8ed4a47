"""Reads a made-up export for a site with a level, a pump and a demand meter."""

import math

import pytest

from pumphouse.adapters.exports import read_readings
from pumphouse.models.errors import InputError
from pumphouse.models.site import Site

TAGS = {
    "level": {"level": "TANK"},
    "a_on": {"status": "A"},
    "demand": {"demand": "system", "unit": "L/s"},
}


def export_site(timezone="UTC", date_order=None, tags=TAGS, **exports):
    telemetry = {"tags": tags, "date_order": date_order}
    return Site(name="test", network="test.inp", timezone=timezone, telemetry=telemetry, exports=exports)


class Reader:
    def __init__(self, folder):
        self.path = folder / "export"

    def write(self, content):
        self.path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return self.path

    def __call__(self, content=None, **keys):
        """Each reading as (time, tag, value or None, quality)."""
        frame = read_readings(export_site(**keys), [self.path if content is None else self.write(content)])
        return [
            (
                time.isoformat().removesuffix("+00:00"),
                tag,
                None if math.isnan(value) else round(value, 9),
                grade,
            )
            for time, tag, value, grade in frame.itertuples(index=False)
        ]

    def refusal(self, content=None, **keys):
        with pytest.raises(InputError) as raised:
            self(content, **keys)
        return str(raised.value)
