"""What the control room keeps beside the audit log, so that it survives a restart."""

import json
from typing import TypeVar

from ...adapters.audit.log import AuditLog
from ...models.errors import InputError
from ...models.record import Record

FORMAT = 1


class Kept(Record):
    format: int = FORMAT


K = TypeVar("K", bound=Kept)


def restored(audit: AuditLog, name: str, kind: type[K]) -> K:
    text = audit.saved(name) or "{}"
    try:
        if (found := json.loads(text).get("format", FORMAT)) != FORMAT:
            raise InputError(f'its "{name}" has format {found}, not {FORMAT}. Upgrade pumphouse.', audit.path)
        return kind.model_validate_json(text)
    except (ValueError, AttributeError):
        raise InputError(f'its "{name}" is damaged. Restore a backup.', audit.path) from None
