"""One reader for the CSV, xlsx and Parquet files that historians and spreadsheets export."""

from .readings import read_readings, read_series, series_names, series_units
from .rules import AmbiguousFileError
from .table import Table, read_table

__all__ = [
    "AmbiguousFileError",
    "Table",
    "read_readings",
    "read_series",
    "read_table",
    "series_names",
    "series_units",
]
