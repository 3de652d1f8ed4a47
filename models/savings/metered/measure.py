"""Measures the saving since a given time, or says why it cannot be measured."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime

import numpy as np

from ...network.site_model import SiteModel
from ...records.state import PricePoint
from ...simulation.lift import lift_of
from ...wording import listed
from .comparison import CostComparison
from .history import Readings
from .ledger import DaySpan, Ledger
from .result import MeteredSaving, Period

# With fewer earlier days, not even each day of the week has been seen.
_FEWEST_DAYS_BEFORE = 7
# With less than this share of the later days, those that are left may not be like the rest.
_LEAST_SHARE_AFTER = 0.5
# Beyond these shares the reader is warned: demand outside what the history saw, and the fit's CV(RMSE).
_EXTRAPOLATED, _POOR_FIT = 0.1, 0.2
_MOST_NAMED = 4


def measure_saving(
    site_model: SiteModel, readings: Mapping[str, Readings], since: datetime, prices: Sequence[PricePoint]
) -> MeteredSaving:
    site, timeline = site_model.site, DaySpan.of(readings, since)
    days_before, days_after = timeline.days_before, timeline.days_after
    spanned = days_before >= _FEWEST_DAYS_BEFORE and days_after > 0
    ledger = Ledger(site_model, readings, timeline, prices) if spanned else None
    used = [len(days) for days in ledger.usable] if ledger else [0, 0]
    end = timeline.start(days_before + days_after)
    found = MeteredSaving(
        site=site.name,
        currency=site.tariff.currency,
        before=Period(begin=timeline.start(0), end=since, days=days_before, days_used=used[0]),
        after=Period(begin=since, end=end, days=days_after, days_used=used[1]),
        energy_from={meter.name: meter.route for meter in ledger.meters} if ledger else {},
        demand_from=ledger.demand.source if ledger and ledger.demand else None,
    )
    if ledger is None:
        reason = (
            f"The readings span {days_before} whole days before the change and {days_after} after it. "
            f"At least {_FEWEST_DAYS_BEFORE} before and 1 after are needed."
        )
        return found.model_copy(update={"reasons": [reason]})
    if reasons := list(_unmetered(ledger)) or list(_unusable(ledger)):
        return found.model_copy(update={"reasons": reasons})
    comparison = CostComparison(ledger)
    total = comparison.total()
    if total.baseline_cost <= 0:
        return found.model_copy(update={"reasons": ["The earlier operation would have cost nothing."]})
    return found.model_copy(
        update={
            "saving": total.amount / total.baseline_cost,
            "interval": tuple(amount / total.baseline_cost for amount in total.amount_interval),
            "notes": list(_notes(ledger, comparison)),
            "fit": comparison.baseline.fit,
            "total": total,
            "months": comparison.months(),
            "days": comparison.days(),
            "time_of_use": comparison.time_of_use(),
        }
    )


def _unmetered(ledger: Ledger) -> Iterator[str]:
    network, metered = ledger.site_model.network, {n for meter in ledger.meters for n in meter.pumps}
    if pumps := [pump.id for n, pump in enumerate(network.pumps) if n not in metered]:
        yield (
            f"The readings do not show the energy of {listed(pumps, _MOST_NAMED)}. A pump needs a power "
            "tag, or tags for its flow and discharge pressure, or, at fixed speed, a status tag."
        )
    elif ledger.demand is None and lift_of(ledger.site_model).kwh_per_m3[network.customers].any():
        yield "The readings do not show the demand. Add a demand tag, or flow or status tags for the pumps."
    if sources := [name for name, volume_m3 in ledger.bought_m3.items() if volume_m3 is None]:
        names = listed(sources, _MOST_NAMED)
        yield f"No reading shows the water bought from {names}. Add a flow tag on its outlet."


def _unusable(ledger: Ledger) -> Iterator[str]:
    (before, after), timeline = ledger.usable, ledger.timeline
    if len(before) < _FEWEST_DAYS_BEFORE:
        yield f"Only {len(before)} days before the change are complete, and {_FEWEST_DAYS_BEFORE} are needed."
    elif len(after) < _LEAST_SHARE_AFTER * timeline.days_after:
        yield f"Only {len(after)} of the {timeline.days_after} days since the change are complete."
    else:
        priced = np.tensordot(ledger.energy_kwh[before], ledger.price_per_kwh[after].mean(axis=0)).sum()
        if priced + ledger.water_cost[before].sum() + ledger.leakage_m3[before].sum() <= 0:
            yield "The earlier operation costs nothing, so there is no saving. Give the site a tariff."
        elif ledger.demand and (ledger.demand.weighted_kwh + ledger.stored_kwh)[before].mean() <= 0:
            yield "The readings show no demand before the change. Check the signs and units of the flows."
        return
    yield _gaps(ledger)


def _gaps(ledger: Ledger) -> str:
    counts = sorted(((int(days.sum()), name) for name, days in ledger.lacking.items()), reverse=True)
    return f"There are gaps in {listed([f'{name} ({count} d)' for count, name in counts], _MOST_NAMED)}."


def _notes(ledger: Ledger, comparison: CostComparison) -> Iterator[str]:
    site, network = ledger.site_model.site, ledger.site_model.network
    routes = {meter.route for meter in ledger.meters}
    if ledger.lacking:
        yield f"Incomplete days are left out, and no saving is claimed for them. {_gaps(ledger)}"
    if site.tariff.price_topic and not site.tariff.price_file:
        yield "Prices sent over MQTT are not kept, so the bands stand in. Give them as tariff.price_file."
    if site.carbon.is_counted and np.isnan(ledger.carbon_kg_per_kwh[ledger.usable[1]]).any():
        yield "The carbon intensity is not known for every day, so the total has no carbon."
    if "flow and head" in routes:
        yield "Energy from flow and head takes the model's efficiency curves, and so cannot see them change."
    if "run hours" in routes:
        yield "Energy from run hours takes the model's power, and can be several points out. Add meters."
    if tanks := [
        tank.id for tank, unseen in zip(network.tanks, ledger.water.ungauged, strict=True) if unseen
    ]:
        names = listed(tanks, _MOST_NAMED)
        yield f"There are no levels for {names}, so the range allows for any change there."
    if ledger.pressure_measured:
        yield "Leakage is not metered: it is the site's leakage law, applied to the measured pressures."
    elif site.leakage.price_per_m3:
        yield "No pressure is measured, so leakage is taken to be unchanged."
    earlier, later = comparison.earlier.demand, comparison.later.demand.mean()
    if not (1 - _EXTRAPOLATED) * earlier.min() <= later <= (1 + _EXTRAPOLATED) * earlier.max():
        yield f"Demand has changed by {later - 1:+.0%}, beyond any earlier day's. Give a longer history."
    if comparison.baseline.fit.cv_rmse > _POOR_FIT:
        yield "The baseline fits the earlier days poorly. Give a history in which operation did not change."
