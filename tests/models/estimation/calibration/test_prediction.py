"""The fit's derivatives, against the differences that EPANET gives for a small change."""

import numpy as np
import pytest

from pumphouse.models.estimation.calibration.evidence import Evidence
from pumphouse.models.estimation.calibration.learner import Learner
from pumphouse.models.estimation.calibration.parameters import Parameters
from pumphouse.models.estimation.calibration.prediction import Prediction
from pumphouse.models.records.corrections import Corrections
from pumphouse.service.cycle.playback import take_samples
from tests.support.village import MODEL
from tests.support.worn import GAUGED, record, recording

WITH_PRV = MODEL.replace("LOW 10 8 DAY", "LOW 10 8 DAY\nCUT 12 0").replace(
    "P2 HIGH LOW 500 200 120", "P2 CUT LOW 500 150 120\n[VALVES]\nV HIGH CUT 200 PRV 25"
)
SLOPED = "EFFICIENCY 10 50\nEFFICIENCY 60 80\n[ENERGY]\nPump A Efficiency EFFICIENCY\n[PATTERNS]"
STEP = 0.01


@pytest.mark.parametrize(
    "curve", ["CURVE 35 55", "CURVE 0 75\nCURVE 35 55\nCURVE 55 30", "CURVE 10 70\nCURVE 60 40"]
)
def test_derivatives_match_finite_differences(open_village, tmp_path, curve):
    model = WITH_PRV.replace("CURVE 35 55", curve).replace("[PATTERNS]", SLOPED)
    learner = Learner(open_village(site=GAUGED, model=model).site_model)
    take_samples(learner, recording(record(tmp_path, (model, 0.5))), -np.inf, np.inf)
    evidence = Evidence(learner.instruments, learner.learnt.samples.kept)
    parameters, gauges = Parameters(evidence, Corrections()), evidence.gauges

    def predicted(values):
        return Prediction(evidence, parameters, values, parameters.demand_shares(values))

    unit, at_the_model = np.eye(len(parameters)), predicted(np.zeros(len(parameters)))
    derivatives = at_the_model.derivatives(gauges, np.arange(len(evidence.read))).by_parameter
    assert at_the_model.running[:, 0].any()
    for kind in ("head", "flow", "efficiency", "diameter", "prv", "demand"):
        column = parameters.columns[kind][0]
        above, below = (predicted(sign * STEP * unit[column]).readings(gauges) for sign in (1, -1))
        # In each gauge's own standard deviations.
        expected = (above - below) / (2 * STEP) / evidence.error
        found = derivatives[:, :, column] / evidence.error
        assert np.abs(expected).max() > 1, kind
        assert found == pytest.approx(expected, rel=0.05, abs=0.01 * np.abs(expected).max()), kind
