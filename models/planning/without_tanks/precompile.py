"""Compiles, or loads from disk, the two annealers, by running each on nothing."""

import numpy as np

from .reduced_network import Curves, ReducedNetwork
from .reduced_search import Finds, SearchSpace, Walk, anneal
from .sequence_search import Fleet, Line, Menu, sequence


def load_annealers() -> None:
    f1, f2, f3 = (np.zeros((0,) * axes) for axes in (1, 2, 3))
    i1, i2, b2 = np.zeros(0, np.int64), np.zeros((0, 0), np.int64), np.zeros((0, 0), bool)
    curves, space = Curves(f2, f2, f1, f1, f1, i1, i1, f1), SearchSpace(i1, i1, f1, f1, f1, i2, i1, i1, 0)
    walk, finds = Walk(i2, f2, f3, f2, f1, f1, i1), Finds(i2, f2, f1)
    anneal(curves, ReducedNetwork(f2, f3, f3, f3, f2, f2), space, walk, finds, 1.0, 1.0, 1.0, 0, 0)
    menu, fleet = (
        Menu(i1, i2, i1, f1, f1, f1, i1, f2, f1, f2, f1, f1, True),
        Fleet(i1, i1, i1, b2, b2, f1, i1, i2, i1, i2),
    )
    line = Line(np.zeros((3, 0), np.int64), np.zeros((3, 0, 0), np.int8), f2, f2, np.zeros(0, bool))
    sequence(menu, fleet, line, 1.0, 0, True, 0)
