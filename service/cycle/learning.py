"""The cycle's part in learning: it feeds the learner, and opens the model under new corrections."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from ...models.estimation.calibration.learner import Adoption, Learner, Learnt
from ...models.estimation.calibration.margins import with_model_margins
from ...models.estimation.calibration.standby import standby_runs
from ...models.estimation.estimator import Estimate
from ...models.network.site_model import SiteModel
from ...models.records.corrections import Corrections
from ...models.records.plan import Plan
from ...models.records.reading import Reading
from ...models.records.state import PlantState, PricePoint
from .saved_state import SavedDocument

_LEARNT = SavedDocument("learning", Learnt)
# Bounds the adoptions that wait where nothing audits them, as under `step`.
_MOST_UNAUDITED = 20
# Not structlog, which prints among the results where no daemon has set it up.
log = logging.getLogger(__name__)


class Learning:
    def __init__(self, site_model: SiteModel) -> None:
        self.learner = Learner(site_model.uncorrected)
        self.learner.learnt.corrections = site_model.corrections
        self.site_model = site_model
        self.prices: Sequence[PricePoint] = ()
        # A recording has been learnt from up to here, and a cycle that goes over it again adds nothing.
        self.studied_until_s = -np.inf

    def observe(self, readings: Iterable[Reading], now_s: float) -> None:
        if now_s > self.studied_until_s:
            self.learner.observe(readings, now_s)

    def advance(self, estimate: Estimate) -> None:
        if estimate.time_s >= self.studied_until_s:
            self.learner.note_advice(estimate.passage.pieces, followed=estimate.advised)
            self.learner.take_samples(estimate.time_s)
            if self.learner.is_due:
                self.review()

    def review(self) -> None:
        """A failure leaves the corrections as they were: it must not cost the plant its setpoints."""
        learnt = self.learner.learnt
        before = learnt.corrections, learnt.findings
        try:
            # Threaded sums would not repeat exactly.
            with threadpool_limits(1):
                adoption = self.learner.review(self.prices)
            if adoption:
                self.site_model = self.site_model.corrected(adoption.corrections)
                learnt.unaudited = [*learnt.unaudited[-_MOST_UNAUDITED:], adoption]
        except Exception:
            log.exception("nothing was learnt from this review")
            learnt.corrections, learnt.findings = before

    def take_adoptions(self) -> list[Adoption]:
        learnt = self.learner.learnt
        taken, learnt.unaudited = learnt.unaudited, []
        self.learner.revision += bool(taken)
        return taken

    def added_to(self, state: PlantState, standing: Plan | None) -> PlantState:
        """With margins for the model's error, and the runs wanted of standby pumps."""
        if (findings := self.learner.learnt.findings) is None:
            return state
        state = with_model_margins(state, findings, self.site_model)
        if standing and state.advice_followed and self.site_model.site.learning.standby_runs:
            state = state.model_copy(update={"standby_runs": standby_runs(self.learner, state, standing)})
        return state

    def saved(self) -> str:
        return _LEARNT.write(self.learner.learnt)

    def restore(self, text: str) -> None:
        """Corrections are relative to one model. If that is edited, the samples teach them again."""
        learnt = _LEARNT.read(text)
        if learnt.model_digest != self.learner.learnt.model_digest:
            learnt = replace(self.learner.learnt, samples=learnt.samples, corrections=Corrections())
        self.learner.restore(learnt)
        self.site_model = self.site_model.corrected(learnt.corrections)
