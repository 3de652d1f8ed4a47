"""`pumphouse audit`."""

import io
import json
import sys
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from ...adapters.config.deployment import from_environment, from_flags
from ...models.errors import InputError, suggestion
from ..options import time_option
from .common import ANSWER_IS_NO, DataDirOption, JsonOption, SiteArgument

if TYPE_CHECKING:
    from ...adapters.audit.log import AuditLog
    from ...models.site import Site

audit = typer.Typer(help="Read, check and copy the audit log.", no_args_is_help=True, rich_markup_mode=None)

_KINDS = ("plan", "setpoints", "action", "alarm", "event", "retention")
IdArgument = Annotated[str, typer.Argument(metavar="ID", help="A plan's id, or the start of it.")]
LogOption = Annotated[Path | None, typer.Option("--log", help="Read this file, such as a backup.")]
FromOption = Annotated[str | None, typer.Option("--from", metavar="TIME", help="Records from this time.")]
ToOption = Annotated[str | None, typer.Option("--to", metavar="TIME", help="Records before this time.")]
KindOption = Annotated[str, typer.Option(help=f"all, or one of: {', '.join(_KINDS)}.")]


@audit.command("list")
def list_records(
    site: SiteArgument,
    as_json: JsonOption = False,
    kind: KindOption = "plan",
    begin: FromOption = None,
    end: ToOption = None,
    last: Annotated[int | None, typer.Option(min=1, max=10**9, help="Only the newest so many.")] = None,
    log: LogOption = None,
    data_dir: DataDirOption = None,
) -> None:
    """List the plans, oldest first."""
    from ...adapters.audit.export import summary
    from ..reports.audit_text import entry_line

    parsed, opened = _open(site, log, data_dir)
    entries = opened.entries(_kinds(kind), *_period(parsed, begin, end), last)
    if as_json:
        print(json.dumps({"records": [summary(entry) for entry in entries]}))
    else:
        for entry in entries:
            print(entry_line(entry, parsed.zone))


@audit.command()
def show(
    site: SiteArgument,
    plan_id: IdArgument,
    as_json: JsonOption = False,
    part: Annotated[
        Literal["site", "model"] | None, typer.Option(help="Print only this stored file.")
    ] = None,
    log: LogOption = None,
    data_dir: DataDirOption = None,
) -> None:
    """Show one plan, with its inputs and the setpoints that came of it."""
    from ...adapters.audit.export import in_full
    from ..reports.audit_text import plan_lines

    parsed, opened = _open(site, log, data_dir)
    entry = opened.plan_entry(plan_id)
    setpoints = list(opened.entries(["setpoints"], subject=entry.subject))
    if part:
        _print_as_stored()
        sys.stdout.write(opened.parts(entry, [part])[part])
    elif as_json:
        files = opened.parts(entry, ["site", "model"])
        print(json.dumps(in_full(opened, entry) | files | {"setpoints": [each.body for each in setpoints]}))
    else:
        print("\n".join(plan_lines(entry, opened.plan(entry.subject), setpoints, parsed.zone)))


@audit.command()
def verify(
    site: SiteArgument,
    as_json: JsonOption = False,
    head: Annotated[
        str | None,
        typer.Option(metavar="NUMBER:HASH", help="A head from an earlier check, which must be there."),
    ] = None,
    log: LogOption = None,
    data_dir: DataDirOption = None,
) -> None:
    """Check that no record was edited, removed or reordered."""
    from ...adapters.audit.chain import Head
    from ...adapters.audit.verify import verify as check

    anchor = None if head is None else Head.parse(head)
    if head is not None and anchor is None:
        raise InputError(f'--head: "{head}" is not a head. Give the NUMBER:HASH that `audit verify` printed.')
    found = check(_open(site, log, data_dir)[1], anchor)
    if as_json:
        print(json.dumps({"ok": not found.problems} | vars(found) | {"head": str(found.head)}))
    else:
        print("\n".join(found.problems) or f"All {found.records:,} records are intact. Head: {found.head}")
    if found.problems:
        raise typer.Exit(ANSWER_IS_NO)


@audit.command()
def reproduce(
    site: SiteArgument,
    plan_id: IdArgument,
    as_json: JsonOption = False,
    log: LogOption = None,
    data_dir: DataDirOption = None,
) -> None:
    """Make a plan again from its stored inputs, and compare."""
    from ..cycle.reproduce import reproduce as make_again

    made = make_again(_open(site, log, data_dir)[1], plan_id, site)
    print(made.model_dump_json() if as_json else made.text)
    if not made.same:
        raise typer.Exit(ANSWER_IS_NO)


@audit.command()
def export(
    site: SiteArgument,
    form: Annotated[
        Literal["csv", "jsonl"], typer.Option("--format", help="JSON Lines holds the inputs too.")
    ] = "csv",
    kind: KindOption = "all",
    begin: FromOption = None,
    end: ToOption = None,
    log: LogOption = None,
    data_dir: DataDirOption = None,
) -> None:
    """Print the records as CSV or JSON Lines."""
    from ...adapters.audit.export import write_csv, write_json_lines

    parsed, opened = _open(site, log, data_dir)
    opened.check_readable()
    entries = opened.entries(_kinds(kind), *_period(parsed, begin, end))
    _print_as_stored()
    if form == "csv":
        write_csv(entries, sys.stdout)
    else:
        write_json_lines(opened, entries, sys.stdout)


@audit.command()
def backup(
    site: SiteArgument,
    target: Annotated[Path, typer.Argument(metavar="FILE", help="A new file.")],
    data_dir: DataDirOption = None,
) -> None:
    """Copy the log to one file. The daemon may be running."""
    _open(site, None, data_dir)[1].backup(target)
    print(f"Copied to {target}.")


def _open(site: Path, log: Path | None, data_dir: str | None) -> tuple["Site", "AuditLog"]:
    from ...adapters.audit.database import FILE_NAME
    from ...adapters.audit.log import AuditLog
    from ...adapters.config.site_file import read_site_file

    moved = from_flags(data_dir=data_dir) or from_environment("data_dir")
    parsed = read_site_file(site, tuple(moved)).parse()
    return parsed, AuditLog(log or parsed.service.data_dir / FILE_NAME)


def _print_as_stored() -> None:
    """Windows would otherwise write its code page, and change the line endings."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace", newline="")


def _kinds(kind: str) -> list[str]:
    if kind not in ("all", *_KINDS):
        raise InputError(f'--kind: "{kind}" is not a kind of record. {suggestion(kind, ("all", *_KINDS))}')
    return [] if kind == "all" else [kind]


def _period(site: "Site", begin: str | None, end: str | None) -> tuple[datetime | None, datetime | None]:
    return (
        None if begin is None else time_option("--from", begin, site.zone),
        None if end is None else time_option("--to", end, site.zone),
    )
