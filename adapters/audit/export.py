"""Audit records as JSON Lines and CSV."""

import csv
import json
from collections.abc import Iterable
from typing import Any, TextIO

from ..text.spreadsheet import inert
from .chain import Entry, stamp
from .log import AuditLog

_COLUMNS = ("number", "time", "kind", "id", "status", "cost", "energy_kwh", "reasons", "details", "hash")
_TEXT_PARTS = ("site", "model")


def summary(entry: Entry) -> dict[str, Any]:
    head = {"number": entry.number, "time": stamp(entry.time), "kind": entry.kind, "id": entry.subject}
    return head | {key: value for key, value in entry.body.items() if key not in head} | {"hash": entry.hash}


def in_full(log: AuditLog, entry: Entry) -> dict[str, Any]:
    """With its plan and inputs. The site and the model stand as their hashes."""
    whole = summary(entry) | {"body": entry.body, "parts": entry.parts}
    if not entry.parts:
        return whole
    texts = log.parts(entry, [name for name in entry.parts if name not in _TEXT_PARTS])
    return whole | {name: json.loads(text) for name, text in texts.items()}


def write_json_lines(log: AuditLog, entries: Iterable[Entry], out: TextIO) -> None:
    out.writelines(json.dumps(in_full(log, entry)) + "\n" for entry in entries)


def write_csv(entries: Iterable[Entry], out: TextIO) -> None:
    rows = csv.DictWriter(out, _COLUMNS, extrasaction="ignore")
    rows.writeheader()
    for entry in entries:
        cells = summary(entry) | (entry.body.get("predicted") or {})
        cells["reasons"] = "; ".join(entry.body.get("reasons", ()))
        cells["details"] = json.dumps(entry.body, ensure_ascii=False)
        rows.writerow({name: inert(cell) if isinstance(cell, str) else cell for name, cell in cells.items()})
