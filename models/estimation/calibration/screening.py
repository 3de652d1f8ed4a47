"""Sets aside readings that no wear could explain, before anything is fitted to them."""

import numpy as np

from ...numerics.arrays import Bools, Floats
from .evidence import Evidence

# Measured over modelled. Outside these, a wrong unit is likelier than a wrong model.
_RATIOS = {"flow": (0.4, 2.5), "demand": (0.3, 3.2), "power": (0.5, 2.0), "pressure": (0.75, 1.33)}
# The same for a level's rises, provided that they follow the model's with this correlation.
_RISE_RATIOS, _IN_STEP = (0.4, 2.5), 0.8
# A ratio means little for a pressure that is nearer the model's than this, or for any other figure under this
# share of its highest.
_FAR_M, _COMPARABLE_SHARE = 5.0, 0.2
# A gauge is stuck once it repeats in this many samples, while the model moves by this share of its highest
# figure, this much pressure, or this share of the tank's range.
_REPEATS, _MOVES, _MOVES_M, _MOVES_OF_RANGE = 3, 0.05, 0.5, 0.2
# A fault is reported once it shows in this many samples, of so many of the newest.
_FEWEST, _LATELY = 6, 48
_STUCK = "it stands still while the plant moves"
_UNIT = "it reads about {:.2g} times the model's figure, which suggests a wrong unit"


def screen(evidence: Evidence, modelled: Floats) -> None:
    for column, gauge in enumerate(evidence.gauges):
        evidence.disbelieve(column, _stuck(evidence, column, modelled[:, column]), _STUCK)
        if gauge.quantity == "level":
            _screen_rise(evidence, column, modelled[:, column])
        else:
            _screen_ratio(evidence, column, modelled[:, column])


def settle_run_states(evidence: Evidence) -> None:
    """A pump's status tag and its own meters vote on its run state. A tie leaves that in doubt."""
    instruments = evidence.instruments
    for n, pump in enumerate(evidence.network.pumps):
        meters = [k for k, gauge in enumerate(evidence.gauges) if instruments.pumps_of(gauge) == [n]]
        read, stated = evidence.read[:, meters], evidence.speeds[:, n] > 0
        turning = read > [instruments.on_above(evidence.gauges[k]) for k in meters]
        against = np.isfinite(read) & (turning != stated[:, None])
        majority = 2 * against.sum(axis=1) - np.isfinite(read).sum(axis=1) - 1
        evidence.doubted[:, n] |= majority == 0
        evidence.reverse(n, majority > 0)
        if (majority > 0)[-_LATELY:].sum() >= _FEWEST:
            evidence.suspects[instruments.state_tags[pump.id][0]] = "its pump's meters contradict it"
        for k, outvoted in zip(meters, (against & (majority <= 0)[:, None]).T, strict=True):
            # What it read is kept, so that it can still be found stuck.
            evidence.measured[outvoted, k] = np.nan
            if outvoted[-_LATELY:].sum() >= _FEWEST:
                evidence.suspects[evidence.gauges[k].tag] = "its pump's run state contradicts it"


def _stuck(evidence: Evidence, column: int, modelled: Floats) -> Bools:
    gauge, read = evidence.gauges[column], evidence.read[:, column]
    stuck, known = np.zeros(len(read), dtype=bool), np.flatnonzero(np.isfinite(read) & np.isfinite(modelled))
    for rows in np.split(known, np.flatnonzero(np.diff(read[known])) + 1):
        if len(rows) < _REPEATS:
            continue
        if gauge.quantity == "level":
            range_m = evidence.network.tanks[gauge.elements[0]].range_m
            stuck[rows] = np.abs(modelled[rows]) @ evidence.span_s[rows] > _MOVES_OF_RANGE * range_m
        else:
            moves = _MOVES_M if gauge.quantity == "pressure" else _MOVES * np.abs(modelled[known]).max()
            stuck[rows] = np.ptp(modelled[rows]) > moves
    return stuck


def _screen_ratio(evidence: Evidence, column: int, modelled: Floats) -> None:
    quantity, measured = evidence.gauges[column].quantity, evidence.measured[:, column]
    size = np.abs(np.nan_to_num(modelled))
    comparable = np.isfinite(measured) & (
        size > (0.0 if quantity == "pressure" else _COMPARABLE_SHARE * size.max())
    )
    ratio = np.divide(measured, modelled, out=np.ones(len(size)), where=comparable)
    outside = (ratio < _RATIOS[quantity][0]) | (ratio > _RATIOS[quantity][1])
    if quantity == "pressure":
        outside &= np.abs(measured - modelled) > _FAR_M
    if not outside.any():
        return
    why = _UNIT.format(np.median(ratio[outside]))
    if outside.sum() > comparable.sum() / 2 and outside[comparable][-1]:
        evidence.disbelieve(column, np.ones(len(size), dtype=bool), why)
    elif outside[comparable][-_FEWEST:].all():
        evidence.disbelieve(column, outside | (np.arange(len(size)) > np.flatnonzero(comparable)[-1]), why)
    else:
        evidence.disbelieve(column, outside)


def _screen_rise(evidence: Evidence, column: int, modelled: Floats) -> None:
    known = np.isfinite(evidence.measured[:, column] + modelled)
    measured, modelled = evidence.measured[known, column], modelled[known]
    if len(measured) >= 2 * _FEWEST and measured.std() > 0 and modelled.std() > 0:
        ratio = measured.std() / modelled.std()
        if np.corrcoef(measured, modelled)[0, 1] > _IN_STEP and not _RISE_RATIOS[0] < ratio < _RISE_RATIOS[1]:
            evidence.disbelieve(column, np.ones(len(known), dtype=bool), _UNIT.format(ratio))
