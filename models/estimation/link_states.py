"""Whether each pump runs and each valve is open, from whichever of its tags knows best."""

from collections.abc import Mapping

from ..network.site_checks import metered_pumps
from ..network.site_model import SiteModel
from .frozen import FrozenMeters
from .sensors import Sensors
from .track import Track

# How long after a status a meter must be read to outrank it. A pump takes a while to come up to speed.
_RUN_UP_S = 120.0


class LinkStates:
    def __init__(self, site_model: SiteModel, sensors: Sensors) -> None:
        site, network, plausible = site_model.site, site_model.network, sensors.plausible
        self._regular, self._plausible, self._max_age_s = sensors.regular, plausible, site.max_age_s
        self.frozen = FrozenMeters(plausible, site.checks.frozen_after_s)
        # For each link, the tags that tell whether it is on, the best first.
        self.tags: dict[str, list[str]] = {}
        # For each meter of flow or power, the pumps that it measures.
        self._pumps_of: dict[str, list[str]] = {}
        pumps = {pump.id for pump in network.pumps}
        for quantity in ("status", "flow", "power"):
            for name, tag in site.telemetry.tags.items():
                if getattr(tag, quantity) is None:
                    continue
                if quantity == "power":
                    metered = metered_pumps(site, network, tag.element)
                    self._pumps_of[name] = [network.pumps[n].id for n in metered]
                elif quantity == "flow" and tag.element in pumps:
                    self._pumps_of[name] = [tag.element]
                if quantity == "status" or self._pumps_of.get(name) == [tag.element]:
                    self.tags.setdefault(tag.element, []).append(name)

    def is_on(self, name: str, track: Track) -> bool:
        return track.good > (self._plausible[name].on_above or 0.0)

    def believes(self, track: Track) -> bool:
        """One refused reading does not undo a believed one just before it."""
        recent = track.newest_s - track.good_s <= self._max_age_s
        return track.flag == "good" or (track.flag != "stale" and track.new and recent)

    def let_zeros_stand(self, view: Mapping[str, Track]) -> None:
        """A stopped pump's flow and power have nothing to report, until another of its tags says it runs."""
        for name in self._pumps_of.keys() & view.keys():
            track = view[name]
            if name in self._regular or not track.may_stand or self.is_on(name, track):
                continue
            others = (other for pump in self._pumps_of[name] for other in self.tags.get(pump, ()))
            if not any(self.is_on(n, view[n]) and view[n].read_s > track.read_s for n in others):
                track.stand()

    def telling(self, link: str, view: Mapping[str, Track]) -> str | None:
        """The tag to go by. An old status is outranked when every meter read since says otherwise."""
        names = [
            n for n in self.tags.get(link, ()) if self.believes(view[n]) and not self.frozen.has(n, view[n])
        ]
        if not names:
            return None
        best, on = names[0], self.is_on(names[0], view[names[0]])
        old_s = view[best].read_s + min(_RUN_UP_S, self._max_age_s)
        fresher = [n for n in names[1:] if n in self._pumps_of and view[n].good_s > old_s]
        # A meter that has stuck at a flow would keep the pump running for ever.
        fresher = [n for n in fresher if on or view[n].changed_s >= view[best].changed_s]
        if best not in self._pumps_of and fresher and all(self.is_on(n, view[n]) != on for n in fresher):
            return fresher[0]
        return best
