"""A site with its model open, and what is worked out from them once: stations and existing operation."""

from datetime import UTC, datetime

import numpy as np

from ..numerics.arrays import Floats
from ..records.corrections import Corrections
from ..records.state import DemandForecast, PlantState
from ..site import Site
from ..site.telemetry import SYSTEM
from .combinations import combinations
from .horizon import Horizon
from .hydraulics import Conditions, DemandFactors, Hydraulics
from .model_clock import model_time_s
from .site_checks import zone_index
from .stations import find_stations
from .steady import CorrectedModels


class SiteModel:
    def __init__(self, site: Site, hydraulics: Hydraulics, corrected_models: CorrectedModels) -> None:
        self.site, self.corrected_models = site, corrected_models
        self.corrections, self.uncorrected = Corrections(), self
        self._open(hydraulics)

    def corrected(self, corrections: Corrections | None) -> "SiteModel":
        """The same site under these corrections in place of its own. It stays open while it is in use."""
        if (corrections or Corrections()) == self.corrections:
            return self
        if corrections is None or corrections == Corrections():
            return self.uncorrected
        other = SiteModel.__new__(SiteModel)
        other.site, other.corrected_models = self.site, self.corrected_models
        other.corrections, other.uncorrected = corrections, self.uncorrected
        other._open(self.corrected_models.hydraulics(corrections, other))
        return other

    def _open(self, hydraulics: Hydraulics) -> None:
        site, self.hydraulics, self.network = self.site, hydraulics, hydraulics.network
        self.stations = find_stations(site, self.network)
        # For each station, its combination database.
        self.combinations = tuple(combinations(station) for station in self.stations)
        edges_s = Horizon.repeatable(site, self.network, datetime(2001, 1, 1, tzinfo=UTC)).edges_s
        ordinary_s = min(self.network.timing.hydraulic_step_s, site.planning.step_s)
        steps_s = dict.fromkeys([ordinary_s, site.planning.verify_step_s or ordinary_s])
        # The model's own controls over the repeatable day, at each hydraulic step that plans must hold at.
        self.existing_at = {step_s: hydraulics.run(Conditions(), edges_s, None, step_s) for step_s in steps_s}
        self.existing = self.existing_at[ordinary_s]

    def conditions(self, horizon: Horizon, state: PlantState | None) -> Conditions:
        if state is None:
            return Conditions()
        network = self.network
        running: dict[str, float] = {name: float(pump.running) for name, pump in state.pumps.items()}
        return Conditions(
            model_time_s=model_time_s(network, horizon.start, horizon.zone),
            levels_m=np.array([state.levels_m.get(tank.id, tank.initial_m) for tank in network.tanks]),
            link_states={**running, **state.valves},
            demand=self._factors(state.demand, horizon) if state.demand else None,
            clock_changes=horizon.clock_changes,
        )

    def demand_factors(self, forecast: DemandForecast | None, time_s: float) -> Floats:
        """Each zone's multiplier at one moment, in seconds since 1970."""
        if forecast is None:
            return np.ones(len(self.network.zones.names))
        factors = self._factors_by_step(forecast)
        step = int(time_s - forecast.start.timestamp()) // forecast.step_s
        return np.array(factors[min(max(step, 0), len(factors) - 1)])

    def _factors(self, forecast: DemandForecast, horizon: Horizon) -> DemandFactors:
        factors = self._factors_by_step(forecast)
        offset_s = horizon.offset_s(forecast.start) + forecast.step_s * np.arange(len(factors))
        return DemandFactors(offset_s, factors)

    def _factors_by_step(self, forecast: DemandForecast) -> Floats:
        """For each step (rows) and zone (columns). Past the end of a zone's series, its last factor holds."""
        count = max([1, *map(len, forecast.factors.values())])
        factors: Floats = np.ones((count, len(self.network.zones.names)))
        for name, series in sorted(forecast.factors.items(), key=lambda item: item[0] != SYSTEM):
            zones = slice(None) if name == SYSTEM else [zone_index(self.network, name)]
            held = np.pad(series or (1.0,), (0, count - max(len(series), 1)), mode="edge")
            factors[:, zones] = held[:, None]
        return factors
