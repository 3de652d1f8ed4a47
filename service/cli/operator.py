"""`pumphouse operator`."""

import json
from typing import Annotated

import typer

from ...models.errors import InputError


def operator(name: Annotated[str, typer.Argument(help="As the audit log should show it.")]) -> None:
    """Make a sign-in token for an operator or a program."""
    from ..control_room.credentials import digest, new_token

    if not name.strip() or not name.isprintable():
        raise InputError("NAME: it is blank or cannot be printed. Give one such as night-shift.")
    token = new_token()
    print(f"\n[control_room.operators.{json.dumps(name.strip(), ensure_ascii=False)}]")
    print(f'token_sha256 = "{digest(token)}"')
    typer.echo(
        f"Add those lines to the site file and reload the service. The token is shown only now:\n{token}",
        err=True,
    )
