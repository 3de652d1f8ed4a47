"""Each parser that we wrote, as a function of bytes, with inputs to start from and its one refusal."""

import zipfile
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from io import BytesIO
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

import openpyxl
import pandas as pd

from pumphouse.adapters.audit.chain import Head
from pumphouse.adapters.config.site_file import SiteFile, read_site_file
from pumphouse.adapters.connections.live_values import RefusedError
from pumphouse.adapters.epanet.engine import Engine
from pumphouse.adapters.epanet.model_file import read_model
from pumphouse.adapters.exports import read_readings, read_series, read_table
from pumphouse.adapters.exports.price_file import read_prices
from pumphouse.adapters.exports.state_words import words_for
from pumphouse.adapters.mqtt.payloads import Place, parse_prices, parse_telemetry
from pumphouse.adapters.sparkplug.payload import decode
from pumphouse.models.errors import InputError
from pumphouse.models.network.site_checks import actuators
from pumphouse.models.site.addresses import path_steps
from pumphouse.models.units import parse_duration
from tests.support.village import MODEL, SITE

ZONE, NOW = ZoneInfo("Europe/London"), datetime(2026, 1, 5, 8, tzinfo=UTC)
VILLAGE = SiteFile(Path("site.toml"), f'timezone = "Europe/London"\n{SITE}').parse()
ANY_CURRENCY = VILLAGE.model_copy(update={"tariff": VILLAGE.tariff.model_copy(update={"currency": ""})})
PLACES = [
    Place("plain", words=words_for("status", False, {})),
    Place("deep", ("a", 0, "v"), ("t",), ("q",)),
    Place("keyed", ("m", ("name", "x"), "v")),
]
MORE_SITE = """
[service]
http = "[::1]:80"
retention = "7d"
[mqtt]
url = "mqtts://user@example.org:8883"
password = { env = "P" }
[valves.V]
setting_m = [20, 40]
[stations.S]
pumps = ["A", 2]
"""
EXPORTS = [
    "time,level,a_on\n2026-01-05T07:00:00Z,3.1,ON\n2026-01-05 08:15+01:00,Bad Input,0\n",
    "Title\n\nDate;Time;level\n25.10.2026;01:30;3,5\n25.10.2026;01:30;1.003,25\n",
    "tag\ttimestamp\tvalue\tquality\nlevel\t10-Dec-16 7:12 PM\t2\tGood\n"
    "demand\t11-Dec-16 1:00 AM\t-1e3\t192\n",
    'time,level\n46027.25,"3"\n46027.5,4\n',
    "time,price\n1767596400,0.1\n1767600000,-0.2\n",
]
MARKETS = [
    '"MTU (CET/CEST)","Price (EUR/MWh)"\n"25/10/2026 02:45:00 (CEST) - 25/10/2026 02:00:00 (CET)","€4.5"\n',
    "Delivery Date,Delivery Hour,Delivery Interval,Repeated Hour Flag,Settlement Point,Price\n"
    "11/01/2026,2,4,N,HB,20\n11/01/2026,2,1,Y,HB,-3\n",
    "SETTLEMENTDATE,RRP\n2025/06/02 00:30:00,80\n2025/06/02 01:00:00,60\n",
    "MARGINALPDBC;\n2026;03;29;1;50.1;50.1;\n2026;03;29;92;40;40;\n*\n",
    "Elspot EUR/MWh\nDate;Hours;NO1\n29-03-2026;01 - 02;4,5\n29-03-2026;02 - 03;\n",
    f"Day,{','.join(f'H{hour}' for hour in range(1, 25))}\n2026-01-05{',0.1' * 24}\n",
]
RECORDS = {
    "time": [NOW.replace(tzinfo=None) + timedelta(hours=hour) for hour in range(3)],
    "level": [3.1, None, 2.9],
    "a_on": ["ON", "OFF", "Bad Input"],
}


class Target(NamedTuple):
    parse: Callable[[bytes], object]
    refusal: type[Exception]
    seeds: list[str | bytes]


def from_file(name, read):
    """The file is written in the working directory."""

    def parse(data):
        Path(name).write_bytes(data)
        return read(Path(name))

    return parse


def scan_model(path):
    """Our own part of reading a model, which is thousands of times quicker than opening it."""
    model = read_model(path)
    return model.content, model.is_metric, model.line_of("A", "PUMP")


def open_model(path):
    engine = Engine(read_model(path), lambda network: actuators(VILLAGE, network))
    engine.close()
    return engine.network


def workbook():
    book, raw = openpyxl.Workbook(), BytesIO()
    for row in (list(RECORDS), *zip(*RECORDS.values(), strict=True)):
        book.active.append(row)
    book.save(raw)
    return raw.getvalue()


def workbook_part(name):
    """Mutating the zip itself would seldom get past its checksums."""
    with zipfile.ZipFile(BytesIO(workbook())) as archive:
        parts = {part: archive.read(part) for part in archive.namelist()}

    def parse(data):
        with zipfile.ZipFile("export.xlsx", "w") as archive:
            for part, content in (parts | {name: data}).items():
                archive.writestr(part, content)
        return read_readings(VILLAGE, [Path("export.xlsx")])

    return Target(parse, InputError, [parts[name]])


def from_text(parse):
    return lambda data: parse(data.decode(errors="replace"))


TARGETS = {
    "telemetry": Target(
        lambda data: parse_telemetry(data, PLACES, ZONE, NOW),
        RefusedError,
        [
            "3.2",
            "ON",
            '{"value": 3.2, "time": "2026-01-05T07:00:00+01:00", "quality": "good"}',
            '{"a": [{"v": true}], "t": 1767596400000, "q": 192, "m": [{"name": "x", "v": "1"}]}',
        ],
    ),
    "prices": Target(
        lambda data: parse_prices(data, ZONE, NOW),
        RefusedError,
        ['{"prices": [{"time": "2026-01-05T07:00", "price": 0.1}, {"time": 1767600000, "price": -1}]}'],
    ),
    "sparkplug": Target(
        decode, RefusedError, [b"\x08\x01\x12\x0e\x0a\x03tag\x10\x01\x20\x09\x65\0\0\x80\x3f\x18\x00"]
    ),
    "path": Target(from_text(path_steps), ValueError, ["a.b[0].c", "m[name=x].v"]),
    "duration": Target(from_text(parse_duration), ValueError, ["15min", "0.5 h"]),
    "head": Target(from_text(Head.parse), InputError, [f"12:{'a' * 64}"]),
    "site": Target(
        from_file("site.toml", lambda path: read_site_file(path).parse()),
        InputError,
        [SITE, SITE + MORE_SITE],
    ),
    "model-text": Target(
        from_file("model.inp", scan_model), InputError, [MODEL, "[OPTIONS]\nHydraulics Use é"]
    ),
    "model": Target(from_file("model.inp", open_model), InputError, [MODEL]),
    "readings": Target(
        from_file("export.csv", lambda path: read_readings(VILLAGE, [path])), InputError, EXPORTS[:4]
    ),
    "workbook": Target(
        from_file("export.xlsx", lambda path: read_readings(VILLAGE, [path])), InputError, [workbook()]
    ),
    "sheet": workbook_part("xl/worksheets/sheet1.xml"),
    "sheet-list": workbook_part("xl/workbook.xml"),
    "parquet": Target(
        from_file("export.parquet", lambda path: read_readings(VILLAGE, [path])),
        InputError,
        [pd.DataFrame(RECORDS).to_parquet(compression=None)],
    ),
    "series": Target(from_file("export.csv", lambda path: read_series(path, ZONE)), InputError, EXPORTS),
    "table": Target(
        from_file("table.csv", lambda path: read_table(path).numbers(0)), InputError, ["month;flow\n1;2,5\n"]
    ),
    "price-file": Target(
        from_file("prices.csv", lambda path: read_prices(path, ANY_CURRENCY)),
        InputError,
        EXPORTS[4:] + MARKETS,
    ),
    "carbon-file": Target(
        from_file("carbon.csv", lambda path: read_prices(path, VILLAGE, "carbon")),
        InputError,
        ["Datetime (UTC),gCO2/kWh\n2026-01-05 07:00,210\n"],
    ),
}


def seeds_of(target):
    return [seed.encode() if isinstance(seed, str) else seed for seed in target.seeds]
