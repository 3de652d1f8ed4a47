"""The `[telemetry]` table of a first site."""

from dataclasses import dataclass, field
from pathlib import Path
from zoneinfo import ZoneInfo

from ...adapters.epanet.model_file import ModelFile
from ...models.errors import InputError
from ...models.network.network import Network
from ...models.site.telemetry import Tag
from ...models.units import Dimension
from .tag_guess import TagGuesser

_USUAL_AGE_S = 1_800


@dataclass(frozen=True)
class DraftTags:
    tags: dict[str, Tag]
    export: Path | None = None
    unknown: list[str] = field(default_factory=list)
    max_age_s: float = _USUAL_AGE_S
    # Why the export's rows cannot be read yet.
    obstacle: str | None = None


def tags_to_publish(network: Network) -> DraftTags:
    """With no export to go by: the least that a live plan needs."""
    levels = {f"{tank.id}_level": Tag(level=tank.id, unit="m") for tank in network.tanks}
    return DraftTags(levels | {f"{pump.id}_running": Tag(status=pump.id) for pump in network.pumps})


def tags_of_export(export: Path, network: Network, model: ModelFile) -> DraftTags:
    from ...adapters.exports import read_series, series_names  # brings pandas, which is slow to import

    units: dict[Dimension, str] = {
        "length": "m" if model.is_metric else "ft",
        "pressure": "m" if model.is_metric else "psi",
        "flow": "L/s" if model.flow_units == "LPS" else model.flow_units.lower(),
    }
    guesser = TagGuesser(network, units)
    guesses = {name: guesser.guess(name) for name in series_names(export)}
    tags = {name: tag for name, tag in guesses.items() if tag}
    unknown = [name for name in guesses if name not in tags]
    try:
        rows = read_series(export, ZoneInfo("UTC"))
    except InputError as error:
        return DraftTags(tags, export, unknown, obstacle=str(error))
    gaps = rows.groupby("tag", observed=True)["time"].diff().dt.total_seconds().dropna()
    return DraftTags(tags, export, unknown, max(2 * float(gaps.median()) if len(gaps) else 0, _USUAL_AGE_S))
