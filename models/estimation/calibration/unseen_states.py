"""Works out from the gauges whether a pump or a pipe with no tag was on, sample by sample."""

from collections.abc import Callable

import numpy as np

from ...numerics.arrays import Bools, Floats
from .evidence import Evidence
from .instruments import MOST_GUESSED

# An uncorrected model misses a gauge by about this many of its errors, so less than that shows nothing.
_USUAL_MISS = 10.0
# A guess is reversed only if that lowers the sample's misfit by this much. Less follows noise.
_CLEARLY_BETTER = 1.0


def infer_unseen_states(evidence: Evidence, modelled: Callable[[], Floats]) -> None:
    """Each guess is reversed in turn, and stays so where `modelled` then comes nearer to the readings.
    The link remains in doubt either way."""
    instruments, network = evidence.instruments, evidence.network
    unseen = [
        n
        for n, name in enumerate(instruments.links)
        if name not in instruments.state_tags
        and network.link_kinds[instruments.link_numbers[n]] in ("pump", "pipe")
        and evidence.doubted[:, n].any()
    ]
    if not unseen or not evidence.gauges:
        return

    def misfit() -> Floats:
        missed = (evidence.measured - modelled()) / (_USUAL_MISS * evidence.error)
        missed = np.where(np.isfinite(evidence.measured), np.nan_to_num(missed, nan=_USUAL_MISS), 0.0)
        return np.asarray(np.log1p(missed**2).sum(axis=1))

    best = misfit()
    for n in unseen[:MOST_GUESSED]:
        rows: Bools = evidence.doubted[:, n]
        evidence.reverse(n, rows)
        tried = misfit()
        better = rows & (tried < best - _CLEARLY_BETTER)
        evidence.reverse(n, rows & ~better)
        best = np.where(better, tried, best)
