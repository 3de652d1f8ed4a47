"""Operators' tokens. Each is 192 random bits, so a plain digest of one cannot be searched for."""

import hashlib
import secrets
from collections.abc import Mapping

from ...models.site.control_room import Operator


def new_token() -> str:
    return secrets.token_hex(24)


def digest(token: str) -> str:
    return hashlib.sha256(token.encode()).hexdigest()


def holder(token: str, operators: Mapping[str, Operator]) -> str | None:
    """The name of the operator whose token this is."""
    offered = digest(token)
    return next(
        (n for n, known in operators.items() if secrets.compare_digest(offered, known.token_sha256)), None
    )
