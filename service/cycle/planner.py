"""A site with its model open: the one place where plans are asked for."""

import time
import uuid
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Self

from threadpoolctl import threadpool_limits

from ...adapters.config.site_file import SiteFile, read_site_file
from ...adapters.epanet.corrected_models import CorrectedEngines
from ...adapters.epanet.engine import Engine
from ...adapters.epanet.model_file import ModelFile, read_model
from ...models.network.site_checks import actuators
from ...models.network.site_model import SiteModel
from ...models.planning.planner import make_plan
from ...models.planning.precompile import warm_up
from ...models.planning.problem import Evaluation
from ...models.records.plan import Plan
from ...models.records.state import PlanRequest, PlantState, PricePoint


class SitePlanner:
    def __init__(self, site_file: SiteFile, model: ModelFile | None = None) -> None:
        """`model` stands in for the file that the site names, as when a stored plan is made again."""
        self.site_file = site_file
        self.site = site = site_file.parse()
        rated_power = site.planning.constant_power == "as rated"
        self.model = replace(model or read_model(site.network), rated_power=rated_power)
        with site_file.locating_faults():
            self.engine = Engine(self.model, lambda network: actuators(site, network))
            self.corrected_engines = CorrectedEngines(self.model, self.engine)
            try:
                self.site_model = self._planned_on = SiteModel(site, self.engine, self.corrected_engines)
            except BaseException:
                self.close()
                raise
        self.network = self.engine.network
        self._warm = False

    @classmethod
    def open(cls, site_path: Path) -> Self:
        return cls(read_site_file(site_path))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def files(self) -> list[Path]:
        """Those that the site is read from."""
        return [
            self.site_file.path,
            self.model.path,
            *filter(None, [self.site.tariff.price_file, self.site.carbon.file]),
        ]

    def close(self) -> None:
        self.corrected_engines.close()
        self.engine.close()

    def model_for(self, state: PlantState | None) -> SiteModel:
        """Under the state's corrections. The last is kept open, since they seldom change."""
        self._planned_on = self._planned_on.corrected(state.corrections if state else None)
        return self._planned_on

    def warm_up(self) -> None:
        """Compile or load the planner's hot loops, so that no plan's budget pays for that."""
        if not self._warm:
            warm_up(self.site_model)
            self._warm = True

    def listed_prices(self) -> tuple[PricePoint, ...]:
        """The site's price and carbon files as they stand now. A live plan is given these in its state."""
        if not (self.site.tariff.price_file or self.site.carbon.file):
            return ()
        from ...adapters.exports.price_file import listed_series  # brings pandas, which is slow to import

        return listed_series(self.site)

    def plan(self, request: PlanRequest, watch: Callable[[Evaluation], None] | None = None) -> Plan:
        self.warm_up()
        # The search keeps both cores busy itself, and threaded sums would not repeat exactly.
        with threadpool_limits(1), self.site_file.locating_faults():
            return make_plan(
                self.model_for(request.state),
                request,
                plan_id=uuid.uuid4().hex,
                day=request.day or datetime.now(UTC),
                prices=request.state.prices if request.state else self.listed_prices(),
                clock=time.monotonic,
                watch=watch,
            )
