"""What in a site or its model will spoil the results, or rule out any plan."""

from collections.abc import Iterator

import numpy as np

from ...adapters.epanet.model_file import ModelFile
from ...adapters.text.text_file import is_unicode, read_bytes
from ...models.errors import dotted
from ...models.limits.reference import is_sound_reference
from ...models.limits.storage import level_bounds_m
from ...models.network.hydraulics import CUT_OFF_M
from ...models.network.network import Network
from ...models.simulation.survey import Survey
from ...models.site import Site
from ...models.site.equipment import TankRules
from ...models.units import DAY_S, HORSEPOWER_KW, HOUR_S, WEEK_S, format_duration
from ...models.wording import listed
from ..cycle.planner import SitePlanner
from ..reports.wording import aged, counted
from .bad_data import bad_data, leakage_doubt
from .coverage import blind_spots
from .draft_limits import VERIFY_STEP_S
from .lost_intent import lost_intent
from .summary import existing_totals

# EPANET reads no more words than this from a line, and drops the rest in silence.
_MOST_WORDS = 40
# Levels this close are the same, but for rounding.
_SAME_LEVEL_M = 2e-3
# A tank that loses more than this share of its range in a day is being drawn down.
_DRAWN_DOWN = 0.3
# Patterns are sampled this often, to see whether they vary.
_SAMPLE_S = 300


def faults(planner: SitePlanner, survey: Survey) -> Iterator[str]:
    """Each of these makes every plan for the repeatable day infeasible."""
    site, network = planner.site, planner.network
    for tank, lowest_m, highest_m in zip(
        network.tanks, *level_bounds_m(site, network, survey.existing), strict=True
    ):
        if not lowest_m - _SAME_LEVEL_M <= tank.initial_m <= highest_m + _SAME_LEVEL_M:
            yield (
                f"Tank {tank.id} starts at {tank.initial_m:.2f} m, outside its limits of {lowest_m:.2f} to "
                f"{highest_m:.2f} m. Change its initial level in the model, or tank_reserve and its own "
                "limits."
            )
    if not planner.engine.actuators and (survey.failed or (_short(site, survey) and not _excused(site))):
        yield "The model breaks its limits, and there is no pump or valve for a plan to set."


def warnings(planner: SitePlanner, survey: Survey) -> Iterator[str]:
    site, network, model = planner.site, planner.network, planner.model
    if not planner.engine.actuators:
        yield "There is nothing to plan: the model has no pumps, and the site hands over no [valves]."
    accented = [name for name in (*network.link_ids, *network.node_ids) if not name.isascii()]
    if accented and not is_unicode(read_bytes(model.path)):
        yield (
            "The model's code page is a guess. If these names look wrong, save it as UTF-8: "
            f"{listed(accented)}."
        )
    yield from bad_data(survey)
    if not survey.failed:
        yield from leakage_doubt(site.leakage, existing_totals(planner).leakage_m3, survey)
    yield from _pumps(site, network, model)
    yield from _prices(site, network)
    yield from lost_intent(planner, survey)
    if any(rules.setting_m for rules in site.valves.values()) and not site.leakage.price_per_m3:
        yield "Leakage has no price, so lower PRV settings count as no saving. Set leakage.price_per_m3."
    yield from _existing(site, survey)
    yield from _ages(site, survey)
    yield from _demand(site, network, model)
    yield from _live(site, network)


def _pumps(site: Site, network: Network, model: ModelFile) -> Iterator[str]:
    if flat := [pump for pump in network.pumps if len(pump.performance.efficiency_curve) == 1]:
        yield (
            f"No efficiency curve for {listed(pump.id for pump in flat)}: "
            f"{flat[0].performance.efficiency_curve[0][1]:.0%} is assumed at every flow, so plans cannot "
            "favour a pump's best flow. Add the curves to the model's [ENERGY]."
        )
    pumps = [pump.id for pump in network.pumps if not pump.performance.head_curve]
    if pumps and not model.rated_power:
        yield (
            f"Constant-power pumps ({listed(pumps)}) are solved at {1 / HORSEPOWER_KW:.2f} times their "
            "rating, as EPANET 2.3.5 does in SI units. For their rated power, set "
            'planning.constant_power = "as rated".'
        )


def _prices(site: Site, network: Network) -> Iterator[str]:
    tariff = site.tariff
    if not network.pumps or tariff.price_file or tariff.price_topic:
        return
    own = {
        pump: rules.tariff.bands for rules in site.stations.values() if rules.tariff for pump in rules.pumps
    }
    prices = {
        pump.id: [band.price for band in own.get(pump.id) or tariff.bands]
        or list(pump.price * network.multiplier(pump.price_pattern, np.arange(0, network.cycle_s, _SAMPLE_S)))
        for pump in network.pumps
    }
    if free := [name for name, price in prices.items() if not any(price)]:
        yield f"No tariff for {listed(free)}: pumping costs nothing, so nothing is saved. Add tariff.bands."
    elif not any(map(np.ptp, prices.values())) and not site.carbon.price_per_tonne:
        yield "No time-of-use tariff: every hour costs the same, so only energy is saved. Set tariff.bands."
    elif tariff.bands and site.timezone == "UTC":
        yield "The tariff's times are taken as UTC. If they are local, set timezone."


def _short(site: Site, survey: Survey) -> dict[str, float]:
    floors_m, usual_m = site.limits.node_pressure_m, site.limits.min_pressure_m or 0.0
    return {name: m for name, m in survey.lowest_pressure_m.items() if m < floors_m.get(name, usual_m)}


def _excused(site: Site) -> bool:
    return site.limits.existing_shortfalls == "no worse" or site.limits.min_pressure_m is None


def failure_of(survey: Survey) -> str:
    """Why the run under the model's own controls failed."""
    trace, empty = survey.existing, survey.tanks_reaching(0.0)
    if cut_off := listed(survey.short_of(-CUT_OFF_M)):
        return (
            f"{f'tanks run empty ({listed(empty)}) and ' if empty else ''}junctions lose their supply "
            f"({cut_off})"
        )
    return f"EPANET cannot balance it after {format_duration(int(trace.offset_s[trace.balanced.argmin()]))}"


def _dead_heading(survey: Survey) -> Iterator[str]:
    if survey.dead_headed:
        yield (
            "In the model these pumps at times hold up the pressure with no flow: "
            f"{listed(survey.dead_headed)}. A plan may not run a pump that delivers nothing, so give their "
            "zones some demand at every hour."
        )


def _existing(site: Site, survey: Survey) -> Iterator[str]:
    if survey.failed:
        yield (
            f"The model fails under its own controls: {failure_of(survey)}. No saving is claimed against "
            "that run."
        )
    elif short := _short(site, survey):
        worst = listed(
            f"{name} ({'cut off' if m < -CUT_OFF_M else f'{m:.1f} m'})" for name, m in short.items()
        )
        effect = (
            "Plans will leave them no worse."
            if _excused(site)
            else 'A plan must mend that or fail; limits.existing_shortfalls = "no worse" excuses them.'
        )
        yield (
            "Under the model's own controls, pressure is already short at "
            f"{counted(len(short), 'junction')}: {worst}. {effect}"
        )
    if site.limits.do_no_harm and not is_sound_reference(survey.network, survey.existing):
        yield (
            "The guards that compare a plan with the model's own controls cannot apply, since those do not "
            "work. Mend the model, or at least set limits.max_pressure_m."
        )
    yield from _dead_heading(survey)
    if empty := survey.tanks_reaching(0.0):
        yield f"Under the model's own controls these tanks are empty at some time: {listed(empty)}."
    if (full := survey.tanks_reaching(1.0)) and not site.limits.tanks_may_fill:
        yield (
            f"The model's own controls fill {listed(full)} to the top, which plans may not. "
            "If the tanks have valves that shut, set limits.tanks_may_fill = true."
        )
    drained = [
        t.id
        for t, change in zip(survey.network.tanks, survey.fill[-1] - survey.fill[0], strict=True)
        if change < -_DRAWN_DOWN
    ]
    if drained and site.limits.final_level == "existing" and not survey.failed:
        yield (
            f'final_level = "existing" sets a low target for {listed(drained)}, which the model\'s own '
            f"controls draw down. Set {_tank_key(drained, 'final_level_m')} before going live."
        )
    usual_m = survey.levels_m[0] if survey.failed else survey.levels_m[[0, -1]].min(axis=0)
    if lowered := [
        tank.id
        for tank, level_m in zip(survey.network.tanks, usual_m, strict=True)
        if (own_m := site.tanks.get(tank.id, TankRules()).final_level_m) is not None
        and own_m < level_m - _SAME_LEVEL_M
    ]:
        yield (
            f"final_level_m lets plans draw {listed(lowered)} down further than the model does. The water "
            "that is not put back will look like a saving."
        )
    if site.limits.min_pressure_m is None and not site.limits.node_pressure_m:
        yield "There is no pressure limit, so plans keep only 0 m. Set limits.min_pressure_m."


def _ages(site: Site, survey: Survey) -> Iterator[str]:
    caps_s = {name: site.tanks.get(name, TankRules()).max_age_s for name in survey.ages_h}
    old = {name: age_h for name, age_h in survey.ages_h.items() if age_h * HOUR_S > (caps_s[name] or WEEK_S)}
    for capped in (True, False):
        if names := [name for name in old if bool(caps_s[name]) == capped]:
            advice = (
                "That is over max_age, so plans must turn it over more."
                if capped
                else f"Set {_tank_key(names, 'max_age')}, or plans may let it go staler."
            )
            ages = listed(f"{name} ({aged(old[name])})" for name in names)
            yield f"The model's own controls leave old water in {ages}. {advice}"


def _tank_key(tanks: list[str], key: str) -> str:
    return dotted(("tanks", tanks[0], key)) + (" and the same for the rest" if tanks[1:] else "")


def _demand(site: Site, network: Network, model: ModelFile) -> Iterator[str]:
    if not len(network.customers):
        yield "No junction has any demand."
    elif not np.ptp(network.zone_demand_m3s(np.arange(0, DAY_S, _SAMPLE_S)), axis=0).any():
        yield "Demand is the same all day. Give the model a demand pattern."
    if network.timing.duration_s < site.planning.horizon_s:
        yield (
            f"The model's duration is {format_duration(network.timing.duration_s)}, but plans run it for "
            f"{format_duration(site.planning.horizon_s)}. Check that its patterns and controls cover that."
        )
    if long := [str(entry.line) for entry in model.entries("PATT") if len(entry.words) > _MOST_WORDS]:
        yield (
            f"EPANET reads only {_MOST_WORDS - 1} multipliers from a line. Split the model's line "
            f"{listed(long)}."
        )


def _live(site: Site, network: Network) -> Iterator[str]:
    yield from blind_spots(site, network)
    if (
        site.telemetry.tags
        and network.tanks
        and not site.planning.verify_step_s
        and min(network.timing.hydraulic_step_s, site.planning.step_s) > VERIFY_STEP_S
    ):
        yield (
            'A coarse hydraulic step can hide a breach. Before going live, set planning.verify_step = "5min".'
        )
