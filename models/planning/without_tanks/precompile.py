"""Compiles, or loads from disk, the two annealers, by running each on nothing."""

import numpy as np

from ...limits.forms import no_spans
from .reduced_network import PumpCurves, ReducedNetwork
from .reduced_search import SearchSpace, Shortlist, anneal
from .reduced_solver import Candidate, workspace
from .sequence_search import PumpSet, StepOptions, assignment, sequence


def load_annealers() -> None:
    f1, f2, f3 = (np.zeros((0,) * axes) for axes in (1, 2, 3))
    i1, i2, b2 = np.zeros(0, np.int64), np.zeros((0, 0), np.int64), np.zeros((0, 0), bool)
    curves, space = PumpCurves(f2, f2, f1, f1, f1, i1, i1, f1), SearchSpace(i1, i1, f1, f1, f1, i2, i1, i1, 0)
    network, choice = ReducedNetwork(f2, f3, f3, f3, f2, f2), Candidate(i1, f1, f2)
    anneal(
        curves, network, space, choice, choice, workspace(0, 0), Shortlist(i2, f2, f1), 1.0, 1.0, 1.0, 0, 0
    )
    options = StepOptions(i1, i2, i1, f1, f1, f1, i1, f2, no_spans(), f2, f1, f1, True)
    pump_set, day = (
        PumpSet(i1, i1, i1, b2, b2, f1, i1, f1, b2, 0.0, i2, i1, i2),
        assignment(i1, np.zeros((0, 0), np.int8)),
    )
    sequence(options, pump_set, day, day, day, 1.0, 0, True, 0)
