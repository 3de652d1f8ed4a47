"""Says what a site's tags will let learning see, before there are any readings."""

from collections.abc import Iterator

from ...network.site_model import SiteModel
from ...wording import listed
from .instruments import Instruments

_MOST_NAMED = 12


def what_can_be_learnt(site_model: SiteModel) -> list[str]:
    """Whole sentences."""
    if not site_model.site.learning.enabled:
        return ["Learning is turned off, so plans keep to the model as it is written."]
    instruments = Instruments(site_model.uncorrected)
    if not instruments.gauges:
        return ["Nothing can be learnt, since no tag measures a level, flow, pressure, power or demand."]
    return list(_sentences(instruments))


def _sentences(instruments: Instruments) -> Iterator[str]:
    pumps = [pump.id for pump in instruments.network.pumps]
    shown = [name for n, name in enumerate(pumps) if instruments.shows_pump(n)]
    powered = {pumps[n] for gauge in instruments.gauges if gauge.quantity == "power" for n in gauge.elements}
    if pumps:
        both = len(powered.intersection(shown))
        yield f"Head can be learnt for {len(shown)} of {len(pumps)} pumps, and efficiency for {both}."
    lacking = {
        "a `status`, `flow` or `power` tag of its own": [p for p in pumps if p not in instruments.state_tags],
        "a `flow` tag, or a `level` tag where it delivers": [
            name for name in pumps if name in instruments.state_tags and name not in shown
        ],
        "a `power` tag, for its efficiency": [name for name in shown if name not in powered],
    }
    for tag, names in lacking.items():
        if names:
            yield f"To be learnt, each of these needs {tag}: {listed(names, _MOST_NAMED)}."
    if not any(gauge.quantity == "pressure" for gauge in instruments.gauges):
        yield "With no `pressure` tag, roughness cannot be told from the pumps' wear, and margins stay wide."
