"""What a site's tags let the service see of the plant, and which would show the rest."""

from collections.abc import Iterator

from ...models.estimation.areas import missing_tags
from ...models.network.network import Network
from ...models.network.site_checks import metered_pumps
from ...models.site import Site
from ...models.wording import listed

_WANTED = {
    "level": "a level tag on tank {}",
    "flow": "a flow meter on {}",
    "status": "a status tag on pump {}",
    "demand": "a demand tag for {}",
}


def demand_seen(site: Site, network: Network) -> list[str]:
    """Zones that lack the same tags share a line."""
    if not site.telemetry.tags:
        return []
    zones_by_lack: dict[tuple[tuple[str, str], ...], list[str]] = {}
    for zone, lacks in missing_tags(site, network).items():
        zones_by_lack.setdefault(tuple(lacks), []).append(zone)
    return [
        f"not in {listed(zones)}: add {listed(_WANTED[quantity].format(name) for quantity, name in lacks)}"
        if lacks
        else f"in {listed(zones)}"
        for lacks, zones in sorted(zones_by_lack.items(), key=lambda item: len(item[0]))
    ]


def blind_spots(site: Site, network: Network) -> Iterator[str]:
    tagged = {(tag.quantity, tag.element) for tag in site.telemetry.tags.values()}
    if not tagged:
        yield "There are no telemetry.tags. `plan` needs none, but `run` and `replay` do."
        return
    if blind := [tank.id for tank in network.tanks if ("level", tank.id) not in tagged]:
        yield f"No level tag for {listed(blind)}: live plans will rest on the model's estimate."
    powered = [metered_pumps(site, network, name) for quantity, name in tagged if quantity == "power"]
    if blind := [
        pump.id
        for n, pump in enumerate(network.pumps)
        if not tagged & {("status", pump.id), ("flow", pump.id)} and [n] not in powered
    ]:
        yield f"No status or flow tag for {listed(blind)}: real starts and run times cannot be counted."
    if unseen := [zone for zone, lacks in missing_tags(site, network).items() if lacks]:
        yield (
            f"The tags do not show the demand of zone {listed(unseen)}, so its forecast rests partly on the "
            'model. The meters that would show it are listed under "Demand seen".'
        )
