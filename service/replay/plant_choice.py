"""The model that stands in for the real plant in a replay. Only the simulated plants are given it."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from ...adapters.epanet.model_file import ModelFile, read_model
from ...models.errors import InputError
from ...models.network.network import Network
from ...models.records.corrections import Corrections
from ..cycle.planner import SitePlanner
from ..cycle.playback import calibrated
from ..cycle.recording import Recording

PlantKind = Literal["named", "calibrated", "site model"]


@dataclass(frozen=True, eq=False)
class PlantChoice:
    kind: PlantKind
    model: ModelFile
    corrections: Corrections | None = None
    # By tag: the standard deviation of one reading.
    noise: dict[str, float] = field(default_factory=dict)


def choose_plant(planner: SitePlanner, recording: Recording, named: Path | None) -> PlantChoice:
    """The model that is named, or else the site's as far as the recording corrects it."""
    model = _stand_in(planner, named) if named else planner.model
    corrected, findings = calibrated(planner.site_model, recording)
    noise = findings.noise if findings else {}
    if named:
        return PlantChoice("named", model, noise=noise)
    if corrected is planner.site_model:
        return PlantChoice("site model", model, noise=noise)
    return PlantChoice("calibrated", model, corrected.corrections, noise)


def _stand_in(planner: SitePlanner, path: Path) -> ModelFile:
    def equipment(network: Network) -> set[str]:
        return {
            *(f"pump {pump.id}" for pump in network.pumps),
            *(f"tank {tank.id}" for tank in network.tanks),
        }

    model = read_model(path)
    try:
        with SitePlanner(planner.site_file, model) as other:
            differing = sorted(equipment(planner.network) ^ equipment(other.network))
    except InputError as error:
        raise InputError(f"--plant: this model cannot stand in for the site's: {error}", path) from None
    if differing:
        problem = f"--plant: {differing[0]} is in only one of this model and the site's."
        raise InputError(f"{problem} Name a model with the same pumps and tanks.", path)
    return model
