"""The `[telemetry]` table of a first site."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo

import numpy as np

from ...adapters.epanet.model_file import ModelFile
from ...models.errors import InputError
from ...models.network.network import Network
from ...models.numerics.arrays import Floats
from ...models.site.telemetry import Tag
from ...models.units import Dimension
from .tag_guess import TagGuesser

if TYPE_CHECKING:
    import pandas as pd

_USUAL_AGE_S = 1_800
_UTC = ZoneInfo("UTC")


@dataclass(frozen=True)
class DraftTags:
    tags: dict[str, Tag]
    exports: Sequence[Path] = ()
    unknown: list[str] = field(default_factory=list)
    # Series whose values contradict their names, and how.
    doubted: dict[str, str] = field(default_factory=dict)
    max_age_s: float = _USUAL_AGE_S
    # Why an export's rows cannot be read yet.
    obstacles: list[str] = field(default_factory=list)


def tags_to_publish(network: Network) -> DraftTags:
    """With no export to go by: the least that a live plan needs."""
    levels = {f"{tank.id}_level": Tag(level=tank.id, unit="m") for tank in network.tanks}
    return DraftTags(levels | {f"{pump.id}_running": Tag(status=pump.id) for pump in network.pumps})


def tags_of_exports(exports: Sequence[Path], network: Network, model: ModelFile) -> DraftTags:
    from ...adapters.exports import series_names, series_units  # brings pandas, which is slow to import

    values: dict[str, Floats] = {}
    stated: dict[str, str] = {}
    obstacles: list[str] = []
    max_age_s: float = _USUAL_AGE_S
    for export in exports:
        values |= {name: np.empty(0) for name in series_names(export) if name not in values}
        stated = series_units(export) | stated
        if (rows := _rows(export, obstacles)) is None:
            continue
        for name, series in rows[rows["quality"] != "bad"].groupby("tag", observed=True)["value"]:
            values[str(name)] = np.append(values.get(str(name), []), series.dropna().to_numpy())
        gaps = rows.groupby("tag", observed=True)["time"].diff().dt.total_seconds().dropna()
        max_age_s = max(2 * float(gaps.median()) if len(gaps) else 0, max_age_s)
    guesser = TagGuesser(network, _usual_units(model))
    guesses = {name: guesser.guess(name, series, stated.get(name, "")) for name, series in values.items()}
    return DraftTags(
        tags={name: guess.tag for name, guess in guesses.items() if guess.tag},
        exports=exports,
        unknown=[name for name, guess in guesses.items() if not guess.tag and not guess.doubt],
        doubted={name: guess.doubt for name, guess in guesses.items() if guess.doubt},
        max_age_s=max_age_s,
        obstacles=obstacles,
    )


def _rows(export: Path, obstacles: list[str]) -> "pd.DataFrame | None":
    from ...adapters.exports import read_series

    try:
        return read_series(export, _UTC)
    except InputError as error:
        obstacles.append(str(error))
    # The values are the same whichever way round the dates are.
    with suppress(InputError):
        return read_series(export, _UTC, "day first")
    return None


def _usual_units(model: ModelFile) -> dict[Dimension, str]:
    return {
        "length": "m" if model.is_metric else "ft",
        "pressure": "m" if model.is_metric else "psi",
        "flow": "L/s" if model.flow_units == "LPS" else model.flow_units.lower(),
        "power": "kW",
    }
