"""`study valves`: opens it in each process that needs it, runs it, and gives its front as JSON."""

import threading
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal, Self

from ...adapters.config.site_file import SiteFile, read_site_file
from ...adapters.epanet.model_file import ModelFile, read_model
from ...adapters.epanet.valve_hydraulics import EpanetValveHydraulics
from ...models.network.site_checks import check_site
from ...models.site.fields import format_clock
from ...models.studies.jobs import Jobs
from ...models.studies.valves import beam
from ...models.studies.valves.proving import Outcome, front
from ...models.studies.valves.study import Question, Study

Method = Literal["default", "moma"]
# Each thread keeps the last study that it opened, since its jobs come one after another.
_OPEN = threading.local()


@dataclass(frozen=True)
class StudyFiles:
    """All that a worker on any machine needs. Calling it gives the study."""

    site_file: SiteFile
    model: ModelFile
    question: Question

    @classmethod
    def read(cls, site_path: Path, question: Question) -> Self:
        site_file = read_site_file(site_path)
        site = site_file.parse()
        rated_power = site.planning.constant_power == "as rated"
        return cls(site_file, replace(read_model(site.network), rated_power=rated_power), question)

    def __call__(self) -> Study:
        return self.opened()[0]

    def opened(self) -> tuple[Study, EpanetValveHydraulics]:
        if getattr(_OPEN, "files", None) != self:
            site, trials = self.site_file.parse(), EpanetValveHydraulics(self.model)
            try:
                with self.site_file.locating_faults():
                    check_site(site, trials.network)
                    study = Study(site, self.question, trials)
            except BaseException:
                trials.close()
                raise
            if hasattr(_OPEN, "trials"):
                _OPEN.trials.close()
            _OPEN.files, _OPEN.study, _OPEN.trials = self, study, trials
        return _OPEN.study, _OPEN.trials


def default_front(files: StudyFiles, jobs: Jobs) -> list[Outcome]:
    return front(files, jobs, beam.proposals(files, jobs), retune=True)


def moma_front(
    files: StudyFiles,
    jobs: Jobs,
    seed: int = 0,
    population: int | None = None,
    generations: int | None = None,
) -> list[Outcome]:
    from ...models.studies.valves import moma  # pymoo is slow to import

    paper = moma.PAPER
    breeding = replace(
        paper, population=population or paper.population, generations=generations or paper.generations
    )
    return front(files, jobs, moma.proposals(files, jobs, breeding, seed), retune=False)


def period_clocks(study: Study) -> list[str]:
    begin_s = study.network.timing.start_clock_s + study.span.start.model_time_s
    return [format_clock(begin_s + offset_s) for offset_s in study.span.edges_s[:-1].tolist()]


def as_document(study: Study, method: Method, outcomes: list[Outcome]) -> dict[str, Any]:
    network = study.network
    return {
        "schema": "pumphouse.valve-study/1",
        "site": study.site.name,
        "type": study.kind,
        "method": method,
        "steady": study.steady,
        "periods": period_clocks(study),
        "existing_leakage_lps": study.leakage_lps,
        "front": [
            {
                "valves": [
                    {
                        "pipe": network.link_ids[valve.place.pipe],
                        "node": network.node_ids[network.link_ends[valve.place]],
                        "setting": max(valve.settings),
                        "settings": valve.settings,
                    }
                    for valve in outcome.valves
                ],
                "leakage_lps": outcome.leakage_lps,
                "lowest_pressure_m": outcome.lowest_pressure_m,
            }
            for outcome in outcomes
        ],
    }
