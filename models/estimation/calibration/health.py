"""Puts a review into words and figures for people: each pump's condition, and what is not known."""

import numpy as np

from ...economics.prices import Prices
from ...forecast.averages import MEDIAN_TO_DEVIATION
from ...network.corrected import corrected_performance
from ...network.horizon import Horizon
from ...network.hydraulics import Conditions
from ...network.model_clock import model_time_s
from ...network.pump import Performance
from ...numerics.arrays import Floats
from ...records.corrections import PumpCorrection
from ...records.findings import Findings, PumpHealth
from ...records.state import PricePoint
from ...simulation.operation import utc
from ...units import DAY_S, HOUR_S, WEEK_S
from .doubt import model_errors
from .fit import Fit
from .parameters import EFFICIENCY, FLOW, HEAD, Kind
from .review import Review
from .samples import Samples

# A figure is told apart from the others once its doubt is under this share of its prior's.
_TOLD_APART = 0.6
_DAYS_A_YEAR = 365.25
_PHRASES: dict[Kind, str] = {
    "efficiency": "efficiency of pump {}",
    "diameter": "roughness of {} mm pipes",
    "prv": "offset of PRV {}",
    "demand": "demand in zone {}",
}


def findings_of(review: Review, samples: Samples, prices: tuple[PricePoint, ...]) -> Findings:
    fit, parameters, now_s = review.fit, review.fit.parameters, samples.until_s or 0
    adopted = parameters.values_of(review.corrections)
    known, covariance = fit.seen | (adopted != 0), fit.covariance
    doubt = np.sqrt(np.diag(covariance) / np.diag(parameters.prior(0 * adopted)))
    doubt[parameters.columns["demand"]] = _doubt_of_demand(fit, covariance)
    phrases = [
        (phrase.format(name), known[column], doubt[column] if fit.seen[column] else 0.0)
        for kind, phrase in _PHRASES.items()
        for name, column in zip(parameters.names[kind], parameters.columns[kind], strict=True)
    ]
    pumps, price_per_kwh = {}, _prices_by_hour(fit, now_s, prices)
    for n, pump in enumerate(fit.evidence.network.pumps):
        own = parameters.of_pump(n)
        phrases.insert(n, (f"head of pump {pump.id}", known[own[HEAD]], _doubt_of_head(fit, covariance, n)))
        share = np.array(samples.ran_s.get(pump.id, [0.0] * 24)) / np.maximum(samples.watched_s, 1.0)
        changes = [c for c in review.changes if c.pump == n and c.believed]
        head, efficiency, wasted_kw = _condition(
            fit, n, review.corrections.pumps.get(pump.id, PumpCorrection())
        )
        pumps[pump.id] = PumpHealth(
            head_ratio=round(head, 3) if known[own[HEAD]] else None,
            efficiency_ratio=round(efficiency, 3) if known[own[EFFICIENCY]] else None,
            wear_cost_per_year=round(wasted_kw * float(share @ price_per_kwh[:, n]) * _DAYS_A_YEAR, 2)
            if known[own[EFFICIENCY]]
            else None,
            hours_seen=round(float(fit.evidence.span_s @ (fit.evidence.speeds[:, n] > 0)) / HOUR_S, 1),
            changed=utc(float(fit.evidence.begin_s[changes[0].first_row])) if changes else None,
        )
    pressure_error_m, level_error_m_per_h = model_errors(fit, adopted)
    return Findings(
        time=utc(now_s),
        pumps=pumps,
        suspect_tags=fit.evidence.suspects,
        unknown=tuple(phrase for phrase, is_known, _ in phrases if not is_known),
        confounded=tuple(phrase for phrase, is_known, left in phrases if is_known and left > _TOLD_APART),
        noise=_scatter(fit) | samples.noise,
        pressure_error_m=pressure_error_m,
        level_error_m_per_h=level_error_m_per_h,
    )


def _doubt_of_demand(fit: Fit, covariance: Floats) -> Floats:
    """Of each zone's total, with its single junctions, as a share of the prior's."""
    parameters, columns = fit.parameters, fit.parameters.columns
    drawn_m3s = fit.evidence.demand_m3s.sum(axis=0)[:, None] * parameters.in_zone
    totals = np.zeros((len(parameters), len(parameters.zones)))
    totals[columns["demand"]] = np.eye(len(parameters.zones))
    totals[columns["junction"]] = drawn_m3s[parameters.junctions] / drawn_m3s.sum(axis=0)
    after, before = (np.diag(totals.T @ c @ totals) for c in (covariance, parameters.prior(fit.values)))
    return np.asarray(np.sqrt(after / before))


def _doubt_of_head(fit: Fit, covariance: Floats, pump: int) -> float:
    """At its duty, as a share of the prior's."""
    own, gained_m = (
        fit.parameters.of_pump(pump)[[HEAD, FLOW]],
        fit.prediction.gained_m[:, :, pump].sum(axis=1),
    )
    after, before = (
        gained_m @ c[np.ix_(own, own)] @ gained_m for c in (covariance, fit.parameters.prior(fit.values))
    )
    return float(np.sqrt(after / before)) if fit.seen[own[HEAD]] and before else 0.0


def _condition(fit: Fit, pump: int, by: PumpCorrection) -> tuple[float, float, float]:
    """Its head and efficiency over the model's at the same flow, and the power that the loss wastes."""
    prediction, model = fit.prediction, fit.evidence.network.pumps[pump].performance
    rows = prediction.running[:, pump]
    if not rows.any():
        return by.head, by.efficiency, 0.0
    gained_m = prediction.gained_m[:, rows, pump].sum(axis=1)
    flow_m3s = prediction.pump_m3s[rows, pump] / fit.evidence.speeds[rows, pump]

    def efficiency(curves: Performance) -> Floats:
        return np.asarray(np.maximum(np.interp(flow_m3s, *np.array(curves.efficiency_curve).T), 0.01))

    ratio = float(np.mean(efficiency(corrected_performance(model, by)) / efficiency(model)))
    wasted_kw = float(prediction.states.power_kw[rows, pump].mean()) * (1 - ratio)
    return float(by.head / (1 + (1 - by.flow) * gained_m[FLOW] / gained_m[HEAD])), ratio, wasted_kw


def _prices_by_hour(fit: Fit, now_s: int, series: tuple[PricePoint, ...]) -> Floats:
    """For each hour of the day in UTC, and each pump: the mean over the week before."""
    site, network = fit.evidence.instruments.site_model.site, fit.evidence.network
    week = Horizon(utc(now_s // DAY_S * DAY_S - WEEK_S), site.zone, np.array([0, WEEK_S]), False)
    conditions = Conditions(model_time_s(network, week.start, site.zone))
    hours_s = np.arange(0, WEEK_S, HOUR_S)
    prices = Prices(site, network, week, conditions, series).mean(hours_s, 0 * hours_s + HOUR_S)
    return np.asarray(prices.reshape(7, 24, -1).mean(axis=0))


def _scatter(fit: Fit) -> dict[str, float]:
    """Stands in for a gauge's noise, where its readings are too far apart to show that."""
    found = {}
    for gauge, residual in zip(fit.evidence.gauges, fit.residual.T, strict=True):
        if gauge.quantity != "level" and np.isfinite(residual).any():
            found[gauge.tag] = float(f"{MEDIAN_TO_DEVIATION * np.nanmedian(np.abs(residual)):.4g}")
    return found
