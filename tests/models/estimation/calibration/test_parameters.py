import numpy as np

from pumphouse.models.estimation.calibration.evidence import Evidence
from pumphouse.models.estimation.calibration.learner import Learner
from pumphouse.models.estimation.calibration.parameters import Parameters
from pumphouse.models.records.corrections import Corrections
from pumphouse.service.cycle.playback import take_samples
from tests.support.village import MODEL
from tests.support.worn import GAUGED, record, recording


def test_a_flow_meters_gain_may_stray_far_but_a_power_meters_may_not(open_village, tmp_path):
    learner = Learner(open_village(site=GAUGED).site_model)
    take_samples(learner, recording(record(tmp_path, (MODEL, 0.1))), -np.inf, np.inf)
    parameters = Parameters(Evidence(learner.instruments, learner.learnt.samples.kept), Corrections())
    strayed = parameters.values_of(Corrections(meter_gain={"a_flow": 1.3, "a_power": 1.3}))
    deviations = np.sqrt(np.diag(parameters.prior(strayed)))
    assert deviations[parameters.of_gauge("a_flow")] > 0.1
    assert deviations[parameters.of_gauge("a_power")] < 0.02
