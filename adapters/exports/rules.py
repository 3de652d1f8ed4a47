"""What the user has said about a file, and the fault that asks for more."""

from dataclasses import dataclass
from zoneinfo import ZoneInfo

from ...models.errors import InputError
from ...models.site.exports import FileForm
from ...models.site.telemetry import DateOrder


class AmbiguousFileError(InputError):
    """The file can be read in more than one way. The message names the site key that settles it."""


@dataclass(frozen=True)
class Rules:
    """All that is known of how to read a file, before it is opened."""

    form: FileForm
    site_zone: ZoneInfo
    date_order: DateOrder | None = None
    # Where the user writes these rules; None for a file that no site describes.
    table: str | None = "exports"
    date_order_key: str = "telemetry.date_order"
    # Where only averages are wanted, an hour that cannot be placed is a gap and a few repeats are averaged.
    lenient: bool = False
    # Holds where neither the file nor `date_order` says otherwise.
    usual_date_order: DateOrder | None = None

    def ask_for(self, key: str, example: str, otherwise: str = "Mend the file.") -> str:
        """The sentence that ends a message, and names the key that would settle the matter."""
        return f"Set {self.table}.{key} to {example}." if self.table else otherwise
