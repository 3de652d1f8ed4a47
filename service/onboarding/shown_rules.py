"""A site's limits as `check` shows them: under their own keys, so that a new key needs no code here."""

from collections.abc import Iterator, Mapping

from pydantic import BaseModel

from ...models.limits.reference import is_sound_reference
from ...models.planning.problem import Problem
from ...models.simulation.survey import Survey
from ...models.site import Site
from ...models.wording import listed

# These tables have a line of their own for each element, under other headings.
_SHOWN_ELSEWHERE = {"stations": {"pumps", "max_running", "tariff"}, "valves": {"setting_m", "states"}}


def shown_limits(site: Site) -> list[str]:
    """Those for the whole site, and then each element's own."""
    return [*_pairs(site.limits.model_dump(exclude_defaults=True)), *_own_rules(site)]


def shown_guards(site: Site, survey: Survey) -> list[str]:
    if not site.limits.do_no_harm:
        return ["off, by limits.do_no_harm"]
    if not is_sound_reference(survey.network, survey.existing):
        return ["not against the model's own controls, which fail"]
    return [
        "against the model's own controls: no large rise in pressure, no new vacuum,",
        "no pump past the end of its curve or nearly dead-headed,",
        "and no less water for customers or for a reservoir that pumps fill",
    ]


def shown_steadiness(live: Problem) -> list[str]:
    """What keeps live advice from changing for little gain."""
    site, lines = live.site_model.site, []
    if len(costs := live.start_costs):
        span = " to ".join(dict.fromkeys(f"{cost:,.2f}" for cost in (costs.min(), costs.max())))
        lines.append(f"live plans count each pump start as a cost of {span} {site.tariff.currency}".strip())
    if any(rules.setting_m for rules in site.valves.values()):
        lines.append(f"a live PRV setting moves by at least {site.planning.deadband_m:g} m, or not at all")
    return lines


def _own_rules(site: Site) -> Iterator[str]:
    for table, elements in site:
        for name, rules in elements.items() if isinstance(elements, dict) else ():
            if isinstance(rules, BaseModel):
                given = rules.model_dump(exclude_defaults=True, exclude=_SHOWN_ELSEWHERE.get(table))
                if given:
                    yield f"{table}.{name}: {'; '.join(_pairs(given))}"


def _pairs(table: Mapping[str, object]) -> list[str]:
    return [
        f"{key} = {_junctions(value) if key == 'node_pressure_m' else _shown(value)}"
        for key, value in table.items()
    ]


def _junctions(floors_m: object) -> str:
    assert isinstance(floors_m, dict)
    return listed(f"{metres:g} at {name}" for name, metres in floors_m.items())


def _shown(value: object) -> str:
    match value:
        case dict():
            return f"{{{', '.join(_pairs(value))}}}"
        case list() | tuple():
            return f"[{listed(map(_shown, value))}]"
        case bool():
            return str(value).lower()
        case float():
            return f"{value:g}"
    return str(value)
