"""Reading a year of C-Town's hourly telemetry against reading ten, in each form."""

import time
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from pumphouse.adapters.config.site_file import read_site_file
from pumphouse.adapters.exports import read_readings

FORMS = {
    "wide.csv": lambda table, path: table.to_csv(path, date_format="%d/%m/%y %H"),
    "decimal-comma.csv": lambda table, path: table.to_csv(path, sep=";", decimal=","),
    "tall.csv": lambda table, path: table.rename_axis(columns="tag").stack().rename("value").to_csv(path),
    "wide.parquet": lambda table, path: table.to_parquet(path),
}


def repeated(year: pd.DataFrame, rows: int) -> pd.DataFrame:
    """The same values over and over, under times that go on."""
    table = pd.concat([year] * (rows // len(year) + 1)).iloc[:rows]
    return table.set_axis(pd.date_range("2014-01-06", periods=rows, freq="h", name="DATETIME"))


def run(shared: Path, quick: bool) -> None:
    site = read_site_file(shared / "cases" / "c-town.toml").parse()
    year = pd.read_csv(shared / "telemetry" / "BATADAL_dataset03.csv", index_col=0)
    rows = len(year) // 20 if quick else len(year)
    print(f"| form | {rows:,} hours of 43 tags, s | ten times as many, s | ratio |\n|---|---|---|---|")
    with TemporaryDirectory() as folder:
        for name, write in FORMS.items():
            path, best_s = Path(folder, name), []
            for times, runs in ((1, 3), (10, 1)):
                write(repeated(year, rows * times), path)
                best_s.append(min(seconds_to_read(site, path, rows * times) for _ in range(runs)))
            print(f"| {name} | {best_s[0]:.2f} | {best_s[1]:.2f} | {best_s[1] / best_s[0]:.1f} |")


def seconds_to_read(site, path: Path, rows: int) -> float:
    began = time.perf_counter()
    readings = read_readings(site, [path])
    spent_s = time.perf_counter() - began
    assert len(readings) == rows * len(site.telemetry.tags)
    return spent_s
