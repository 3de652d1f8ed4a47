"""Fetches the secrets that a site names."""

import os

from ...models.errors import InputError, SiteKeyError
from ...models.site.secret import Secret
from ..text.text_file import read_text

Key = tuple[str | int, ...]


def reveal(secret: Secret, key: Key) -> str:
    """`key` is where the site names it. Keep the result out of every log, message and repr."""
    if secret.file is None:
        if value := os.environ.get(secret.env or ""):
            return value
        raise SiteKeyError(key, f"the environment variable {secret.env} is not set, or is empty. Set it.")
    try:
        value = read_text(secret.file).rstrip()
    except InputError as error:
        raise SiteKeyError(key, str(error)) from None
    if not value:
        raise SiteKeyError(key, f"{secret.file} is empty. Write the secret in it.")
    return value
