"""Compiles, or loads from disk, the hot loops that a site's plans will use."""

import numpy as np

from ..limits.switching import STARTED_S, switching_faults
from .basis import Basis
from .intervals.loading import load_annealers
from .storage.descent import load_annealer


def warm_up(basis: Basis) -> None:
    switching_faults(
        np.zeros(1, np.int8), np.zeros(STARTED_S, np.int64), np.arange(2), np.zeros((0, 0), np.int64)
    )
    if basis.network.tanks:
        load_annealer()
    else:
        load_annealers()
