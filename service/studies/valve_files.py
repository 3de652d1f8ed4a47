"""Writes the model with a study's new valves, and a site file for it."""

import math
import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import tomlkit
from pydantic import BaseModel

from ...models.studies.valves.hydraulics import Valve
from ..reports.files import write_file
from .valves import StudyFiles

# The planner may go this far below the study's lowest setting, where its own pumping leaves room.
_RANGE_BELOW_M = 5.0


def write_files(
    files: StudyFiles, valves: tuple[Valve, ...], model_path: Path, site_path: Path | None
) -> None:
    model = replace(files.model, text=files.opened()[1].writer.text(valves))
    write_file(model_path, model.text.encode(model.encoding))
    if site_path:
        write_file(site_path, _site_text(files, valves, model_path, site_path.parent).encode())


def _site_text(files: StudyFiles, valves: tuple[Valve, ...], model_path: Path, folder: Path) -> str:
    study, trials = files.opened()
    document: Any = tomlkit.parse(files.site_file.text)
    for table, key, path in _paths(document, study.site):
        if not Path(table[key]).expanduser().is_absolute():
            table[key] = _relative(path, folder)
    document["network"] = _relative(model_path, folder)
    for valve in valves if study.kind == "prv" else ():
        # Up to the most that the junction has today, so that the planner can always open the valve.
        today_m = study.existing.pressure_m[:, study.network.link_ends[valve.place]].max()
        low_m = max(math.floor(min(valve.settings) - _RANGE_BELOW_M), 0)
        table = document.setdefault("valves", tomlkit.table(is_super_table=True))
        table[trials.writer.name(valve)] = {"setting_m": [low_m, math.ceil(max(today_m, *valve.settings))]}
    return str(tomlkit.dumps(document))


def _paths(table: Any, record: object) -> Iterator[tuple[Any, str, Path]]:
    """Each path that the file gives: the table and key that hold it, and where it leads."""
    if isinstance(record, tuple) and isinstance(table, list):
        for item, inner in zip(table, record, strict=False):
            yield from _paths(item, inner)
    if isinstance(record, BaseModel):
        record = {
            field.alias or name: getattr(record, name) for name, field in type(record).model_fields.items()
        }
    if isinstance(record, dict) and isinstance(table, dict):
        for key in record.keys() & table.keys():
            if isinstance(record[key], Path):
                yield table, key, record[key]
            else:
                yield from _paths(table[key], record[key])


def _relative(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return path.resolve().as_posix()
