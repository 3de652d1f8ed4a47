"""Plans, replays and steps the cycle from Python. Everything else in the package is private."""

import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from os import PathLike
from pathlib import Path
from typing import Any, Protocol, Self

import pandas as pd
from pydantic import ValidationError

from ..adapters.config.record_faults import first_fault
from ..adapters.config.site_file import SiteFile, read_site_file
from ..adapters.epanet.model_file import ModelFile, read_model
from ..adapters.exports import read_readings
from ..adapters.runtime.extras import require
from ..models.errors import InputError
from ..models.records.plan import Plan
from ..models.records.state import PlanRequest, PlantState
from ..models.site.planning import MethodName, Objective
from .cycle.planner import SitePlanner
from .cycle.playback import plan_from_readings
from .cycle.stepper import SteppedCycle, StepResult
from .onboarding.draft import draft_site
from .options import duration_option, time_option
from .replay import run
from .replay.results import Replay
from .reports.cross_check import wntr_model
from .reports.plan_export import write_csv, write_inp

__all__ = ["InputError", "PlanResult", "ReplayResult", "StepResult", "Stepper", "plan", "replay"]

File = str | PathLike[str]


class WntrModel(Protocol):
    """A `wntr.network.WaterNetworkModel`."""

    name: str | None
    options: Any


@dataclass(frozen=True, eq=False)
class PlanResult:
    """Tables are indexed by the site's local time."""

    # The contract's plan; `record.model_dump_json()` is what `plan --json` prints.
    record: Plan = field(repr=False)
    status: str
    reasons: tuple[str, ...]
    pumps: pd.DataFrame = field(repr=False)
    valves: pd.DataFrame = field(repr=False)
    levels_m: pd.DataFrame = field(repr=False)
    outlook: pd.DataFrame = field(repr=False)
    totals: pd.DataFrame
    _site_file: SiteFile = field(repr=False)
    _model: ModelFile = field(repr=False)
    _state: PlantState | None = field(repr=False)

    def to_csv(self, path: File) -> None:
        write_csv(self.record, self._site_file.parse().zone, Path(path))

    def to_inp(self, path: File) -> None:
        with SitePlanner(self._site_file, self._model) as planner:
            write_inp(planner, self.record, Path(path), self._state)

    def to_wntr(self) -> Any:
        """The model as a `wntr.network.WaterNetworkModel`, with the plan as its controls."""
        with SitePlanner(self._site_file, self._model) as planner:
            return wntr_model(planner, self.record, self._state)


@dataclass(frozen=True, eq=False)
class ReplayResult:
    # What `replay --json` prints.
    summary: dict[str, Any]
    intervals: pd.DataFrame = field(repr=False)
    _replay: Replay = field(repr=False)

    def to_html(self, path: File) -> None:
        from .replay.report import write_report  # brings matplotlib, which is slow to import

        write_report(self._replay, Path(path))


class Stepper:
    """The daemon's cycle on a clock that you set, as `pumphouse step` runs it. Close it, or use `with`."""

    def __init__(
        self,
        source: File | WntrModel,
        *,
        site: File | None = None,
        budget: str | float | None = None,
        work: int | None = None,
        seed: int | None = None,
    ) -> None:
        options = _request(budget, work=work, seed=seed)
        self._planner = _open(source, site)
        try:
            with self._planner.site_file.locating_faults():
                self._cycle = SteppedCycle(self._planner, options)
        except BaseException:
            self.close()
            raise

    def step(
        self, time: str | datetime, readings: Mapping[str, float | str | None], *, advise: bool = True
    ) -> StepResult:
        """Times rise, and values are in each tag's unit. While `advise` is false it only listens."""
        now = time_option("time", str(time), self._planner.site.zone)
        return self._cycle.step(now, readings, advise=advise)

    def close(self) -> None:
        self._planner.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def plan(
    source: File | WntrModel,
    *,
    site: File | None = None,
    telemetry: File | Sequence[File] | None = None,
    at: str | datetime | None = None,
    budget: str | float | None = None,
    work: int | None = None,
    seed: int | None = None,
    method: MethodName | None = None,
    objective: Objective | None = None,
) -> PlanResult:
    """Plan once. `source` is a site file, an EPANET file or a WNTR model. A model takes the place of the one
    that `site` names, or without `site` gets the site that `pumphouse init` would write."""
    if (telemetry is None) != (at is None):
        raise InputError("telemetry and at go together. Give both, or neither.")
    request = _request(budget, work=work, seed=seed, method=method, objective=objective)
    files = [] if telemetry is None else _paths(telemetry)
    with _open(source, site, files) as planner, planner.site_file.locating_faults():
        if telemetry is None:
            return _tables(planner, planner.plan(request), None)
        readings = read_readings(planner.site, files)
        made, state = plan_from_readings(
            planner, readings, time_option("at", str(at), planner.site.zone), request
        )
        return _tables(planner, made, state)


def replay(
    source: File | WntrModel,
    telemetry: File | Sequence[File],
    *,
    site: File | None = None,
    start: str | datetime | None = None,
    end: str | datetime | None = None,
    shadow: bool = False,
    budget: str | float | None = None,
    work: int | None = None,
    seed: int | None = None,
    workers: int = 1,
    dask: str | None = None,
    plant: File | None = None,
) -> ReplayResult:
    """Run the daemon's cycle over exported telemetry. `source` and `site` are as for `plan`."""
    request, files = _request(budget, work=work, seed=seed), _paths(telemetry)
    with _open(source, site, files) as planner, planner.site_file.locating_faults():
        zone = planner.site.zone
        options = run.ReplayOptions(
            begin=None if start is None else time_option("start", str(start), zone),
            end=None if end is None else time_option("end", str(end), zone),
            shadow=shadow,
            budget_s=request.budget_s,
            work=work,
            seed=seed,
            workers=None if dask else workers,
            dask=dask,
            plant=None if plant is None else Path(plant),
        )
        found = run.replay(planner, read_readings(planner.site, files), options)
    return ReplayResult(found.summary(), found.table().tz_convert(zone), found)


def _request(budget: str | float | None, **options: object) -> PlanRequest:
    text = f"{budget:f}s" if isinstance(budget, int | float) else budget
    try:
        return PlanRequest.model_validate(
            {"budget_s": None if text is None else duration_option("budget", text), **options}
        )
    except ValidationError as error:
        raise first_fault(PlanRequest, error) from None


def _paths(files: File | Sequence[File]) -> list[Path]:
    if not (paths := [Path(files)] if isinstance(files, str | PathLike) else [Path(file) for file in files]):
        raise InputError("telemetry names no file. Give at least one.")
    return paths


def _open(source: File | WntrModel, site: File | None, exports: Sequence[Path] = ()) -> SitePlanner:
    if not isinstance(source, str | PathLike):
        model = _from_wntr(source)
    elif site is None and Path(source).suffix.lower() not in (".inp", ".net"):
        return SitePlanner.open(Path(source))
    else:
        model = read_model(Path(source))
    return SitePlanner(read_site_file(Path(site)) if site else draft_site(model, exports).site_file, model)


def _from_wntr(network: WntrModel) -> ModelFile:
    if not hasattr(network, "junction_name_list"):
        raise TypeError(f"expected a path or a WNTR model, not {type(network).__name__}")
    require("wntr", "wntr", "A WNTR model")
    from wntr.network import write_inpfile

    with tempfile.TemporaryDirectory(prefix="pumphouse-") as folder:
        write_inpfile(
            network, str(path := Path(folder, "model.inp")), network.options.hydraulic.inpfile_units
        )
        return ModelFile(Path(network.name or "WNTR model"), read_model(path).text)


def _tables(planner: SitePlanner, made: Plan, state: PlantState | None) -> PlanResult:
    offsets = pd.to_timedelta([step.offset_s for step in made.steps], unit="s")
    starts = pd.DatetimeIndex(pd.Timestamp(made.start) + offsets, name="time").tz_convert(planner.site.zone)
    ahead = made.outlook.model_dump() if made.outlook else {}
    by_step = {name: column for name, column in ahead.items() if isinstance(column, list) and column}
    edges = starts.insert(len(starts), pd.Timestamp(made.end).tz_convert(starts.tz)) if ahead else starts
    totals = {"plan": made.predicted, "existing": made.existing}
    return PlanResult(
        record=made,
        status=made.status,
        reasons=made.reasons,
        pumps=pd.DataFrame([step.pumps for step in made.steps], index=starts),
        valves=pd.DataFrame([step.valves for step in made.steps], index=starts),
        levels_m=pd.DataFrame(ahead.get("levels_m"), index=edges),
        outlook=pd.DataFrame(by_step, index=starts),
        totals=pd.DataFrame(
            {name: total.model_dump(exclude_none=True) for name, total in totals.items() if total}
        ),
        _site_file=planner.site_file,
        _model=planner.model,
        _state=state,
    )
