"""`pumphouse operator`."""

import json
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Annotated

import typer

from ...models.errors import InputError
from ...models.units import parse_duration


def operator(
    name: Annotated[str, typer.Argument(help="As the audit log should show it.")],
    expires: Annotated[
        str | None,
        typer.Option(metavar="WHEN", help="When the token stops working: a length such as 90d, or a date."),
    ] = None,
    read_only: Annotated[bool, typer.Option("--read-only", help="The token may read, and not act.")] = False,
) -> None:
    """Make a sign-in token for an operator or a program."""
    from ..control_room.credentials import digest, new_token

    if not name.strip() or not name.isprintable():
        raise InputError("NAME: it is blank or cannot be printed. Give one such as night-shift.")
    token, expiry = new_token(), None if expires is None else _expiry(expires)
    print(f"\n[control_room.operators.{json.dumps(name.strip(), ensure_ascii=False)}]")
    print(f'token_sha256 = "{digest(token)}"')
    if expiry:
        print(f"expires = {expiry.isoformat(timespec='seconds')}")
    if read_only:
        print("read_only = true")
    typer.echo(
        f"Add those lines to the site file and reload the service. The token is shown only now:\n{token}",
        err=True,
    )


def _expiry(text: str) -> datetime:
    """A date keeps no offset, so that the site file reads it as site time."""
    now = datetime.now(UTC)
    with suppress(ValueError, OverflowError):
        if (length_s := parse_duration(text)) > 0:
            return now + timedelta(seconds=length_s)
    with suppress(ValueError, OverflowError):
        if (time := datetime.fromisoformat(text.strip())).astimezone(UTC) > now:
            return time
    raise InputError(f'--expires: "{text}" is not a time to come. Write it like 90d or {now.year + 1}-03-31.')
