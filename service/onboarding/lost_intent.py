"""What plans will do otherwise than the model's own controls mean, as the site stands."""

from collections.abc import Iterator

from ...models.simulation.survey import Survey
from ...models.site import Site
from ...models.site.equipment import PumpRules
from ...models.site.fields import format_clock
from ...models.wording import listed
from ..cycle.planner import SitePlanner
from ..reports.wording import counted
from .intent import PumpIntent, pump_intents
from .model_controls import actions, speed_patterns


def lost_intent(planner: SitePlanner, survey: Survey) -> Iterator[str]:
    site, network = planner.site, planner.network
    planned = {actuator.id for actuator in planner.engine.actuators}
    settings: list[tuple[str, str]] = [(action.kind, action.link) for action in actions(planner.model)]
    settings += [("speed pattern", pump) for pump in speed_patterns(planner.model)]
    if replaced := [(kind, name) for kind, name in settings if name in planned]:
        kinds = [kind for kind, _ in replaced]
        yield (
            "Plans override the model's "
            f"{' and '.join(counted(kinds.count(k), k) for k in dict.fromkeys(kinds))} "
            f"for {listed(dict.fromkeys(name for _, name in replaced))}. Restate any interlock among them as "
            "a limit."
        )
    elif network.pumps and network.tanks:
        yield "The model has no controls for its pumps, so savings are against pumps that never switch."
    controlled = dict.fromkeys(name for _, name in settings)
    if kept := [name for name in controlled if name not in planned]:
        yield (
            f"The model's controls stay in force for {listed(kept)}. To plan these too, add them to [valves]."
        )
    if standby := [
        name
        for name in survey.idle_pumps
        if name not in controlled and not site.pumps.get(name, PumpRules()).out_of_service
    ]:
        yield (
            f"The model never runs {listed(standby)}, but plans may. For a pump that is not there to be run, "
            "set pumps.ID.out_of_service = [{}]."
        )
    intents = pump_intents(planner.model, network)
    yield from _speeds_and_hours(site, intents)
    yield from _links(intents, survey.bypasses, planned)


def _speeds_and_hours(site: Site, intents: dict[str, PumpIntent]) -> Iterator[str]:
    rules = {name: site.pumps.get(name, PumpRules()) for name in intents}
    if speeds := {name: i.speed for name, i in intents.items() if i.speed and not rules[name].speed}:
        name, (slowest, fastest) = next(iter(speeds.items()))
        yield (
            f"The model runs {listed(speeds)} at other speeds, but plans will use only full speed. "
            f"Give each its range, such as pumps.{name}.speed = [{slowest}, {fastest}]."
        )
    for name, intent in intents.items():
        if intent.unavailable and not rules[name].out_of_service:
            hours = listed(
                f"{format_clock(begin)} to {format_clock(end)}" for begin, end in intent.unavailable
            )
            yield (
                f"The model's pattern stops pump {name} from {hours}, but plans may run it then. If it "
                f"cannot run, set pumps.{name}.out_of_service."
            )


def _links(intents: dict[str, PumpIntent], bypasses: dict[str, str], planned: set[str]) -> Iterator[str]:
    for pump, intent in intents.items():
        if left := [link for link in intent.opens if link not in planned]:
            names = ", ".join(f'"{link}"' for link in left)
            yield (
                f"The model opens {listed(left)} with pump {pump}, but plans will not. Set "
                f"pumps.{pump}.opens = [{names}]."
            )
        if (link := intent.bypass or bypasses.get(pump)) and link not in planned:
            yield (
                f"Link {link} bypasses pump {pump}. If it opens when the pump stops, set pumps.{pump}.bypass "
                f'= "{link}".'
            )
