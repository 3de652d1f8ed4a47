"""The vector that is fitted, its prior, and its translation to and from `Corrections`.

Zero is the model. Factors are fitted as logarithms, demand as a share, and offsets in metres. The prior's
spreads follow the field: pumps 9% below their new efficiency (Aqua 63(7):570) and up to 10% below their head
(Water 13:586), Hazen-Williams C within 15 (Walski and others, 1988), and elevations within a metre.

Two kinds of parameter are fitted only so that they are not mistaken for wear, and are then dropped: the
daily shape of each zone's demand, and a steady extra outflow from each zone on each day, such as a burst.
"""

from collections.abc import Mapping
from typing import Literal, NamedTuple, get_args

import numpy as np

from ...network.corrected import diameter_names, zone_names
from ...numerics.arrays import Floats, Ints
from ...records.corrections import Corrections, PumpCorrection
from ...units import DAY_S
from .evidence import Evidence

PumpKind = Literal["head", "flow", "efficiency", "tilt", "bend"]
Kind = Literal[
    PumpKind, "diameter", "zone", "pipe", "prv", "demand", "junction", "gain", "offset", "shape", "burst"
]
PUMP_KINDS: tuple[PumpKind, ...] = get_args(PumpKind)
# Their places in `of_pump`. The first two, which shape the head curve, are also the rows of `gained_m`.
HEAD, FLOW, EFFICIENCY = range(3)
# The prior's standard deviation, and the least and the most that may be adopted.
_PRIORS: dict[Kind, tuple[float, float, float]] = {
    "head": (0.06, np.log(0.7), np.log(1.15)),
    "flow": (0.045, np.log(0.7), np.log(1.2)),
    "efficiency": (0.1, np.log(0.5), np.log(1.5)),
    "tilt": (0.1, -0.6, 0.6),
    "bend": (0.15, -1.0, 0.3),
    "diameter": (0.15, np.log(0.5), np.log(3)),
    "zone": (0.08, np.log(0.6), np.log(2)),
    "pipe": (0.08, np.log(0.5), np.log(4)),
    "prv": (0.7, -5.0, 5.0),
    "demand": (0.2, -0.6, 1.5),
    "junction": (0.2, np.log(0.3), np.log(3)),
    "gain": (0.012, np.log(0.75), np.log(1.33)),
    "offset": (0.3, -10.0, 10.0),
    "shape": (0.08, -1.0, 1.0),
    "burst": (0.04, -5.0, 5.0),
}
# Wear acts much as a smaller impeller does, so a loss of head comes with about half that loss of flow.
_HEAD_WITH_FLOW = 0.6
# Pipes of every diameter age together by this much.
_ALL_PIPES = 0.15
# These are usually near zero and now and then far from it, so their priors have heavy tails.
_HEAVY_TAILED: tuple[Kind, ...] = ("pipe", "prv", "gain", "offset", "burst")
# More groups fit more finely, and cost work and room in every stored plan.
_MOST_DIAMETERS, _MOST_ZONES, _MOST_SINGLES, _SINGLES_AT_ONCE = 16, 24, 40, 28
# A single pipe or junction is worth a parameter from this much influence on the gauges.
_LEAST_INFLUENCE = 0.05
# Of the day, in the shape of each zone's demand. More fit sharper peaks, at two parameters a zone each.
_HARMONICS = 2
_FIELDS: dict[Kind, str] = {
    "diameter": "friction_by_diameter",
    "zone": "friction_by_zone",
    "pipe": "friction_by_pipe",
    "prv": "prv_offset_m",
    "demand": "demand_by_zone",
    "junction": "demand_by_junction",
    "gain": "meter_gain",
    "offset": "gauge_offset_m",
}
_LOGARITHMIC: tuple[Kind, ...] = (
    "head",
    "flow",
    "efficiency",
    "diameter",
    "zone",
    "pipe",
    "junction",
    "gain",
)


class Influence(NamedTuple):
    """How much the gauges see of each link's friction, and of each node's demand."""

    of_links: Floats
    of_nodes: Floats


class Parameters:
    def __init__(self, evidence: Evidence, adopted: Corrections, influence: Influence | None = None) -> None:
        """Single pipes and junctions are fitted if they are already corrected, or have most `influence`."""
        network, gauges = evidence.network, evidence.gauges
        self._network = network
        # For each pump, the flow about which the shape of its efficiency curve is corrected.
        self.duty_m3s = np.array([adopted.pumps.get(p.id, PumpCorrection()).duty_m3s for p in network.pumps])
        of_links, of_nodes = influence or (np.empty(0), np.empty(0))
        self.pipes = _singles(network.link_index, adopted.friction_by_pipe, of_links)
        self.junctions = _singles(network.node_index, adopted.demand_by_junction, of_nodes)
        pipe_groups = _pipe_groups(evidence)
        pipe_groups["pipe"] = {network.link_ids[pipe]: [pipe] for pipe in self.pipes.tolist()}
        self.zones = _demand_zones(evidence)
        days = np.unique(evidence.begin_s // DAY_S)
        zones = [network.zones.names[zone] for zone in self.zones]
        self.names: dict[Kind, list[str]] = {
            **{kind: [pump.id for pump in network.pumps] for kind in PUMP_KINDS},
            **{kind: list(groups) for kind, groups in pipe_groups.items()},
            "prv": [network.link_ids[link] for link in network.links_of("PRV")],
            "demand": zones,
            "junction": [network.node_ids[node] for node in self.junctions],
            "gain": [g.tag for g in gauges if g.quantity in ("flow", "power", "demand")],
            "offset": [g.tag for g in gauges if g.quantity == "pressure"],
            "shape": zones * 2 * _HARMONICS,
            "burst": zones * len(days),
        }
        self.kinds = np.array([kind for kind, names in self.names.items() for _ in names])
        self.columns = {kind: np.flatnonzero(self.kinds == kind) for kind in self.names}
        # Those that become corrections.
        self.kept = ~np.isin(self.kinds, ("shape", "burst"))
        self.spread, self.lowest, self.highest = np.array([_PRIORS[kind] for kind in self.kinds]).T
        self._heavy_tailed = np.isin(self.kinds, _HEAVY_TAILED)
        # Nothing tells a power meter's gain from efficiency, so a heavy tail lets both drift together.
        self._heavy_tailed[[self.of_gauge(g.tag) or 0 for g in gauges if g.quantity == "power"]] = False
        # Links (rows) in each group of pipes, and nodes (rows) in each zone.
        self.friction_columns = np.concatenate([self.columns[kind] for kind in pipe_groups])
        self.in_pipe_group = np.zeros((len(network.link_ids), len(self.friction_columns)))
        for column, links in enumerate(links for groups in pipe_groups.values() for links in groups.values()):
            self.in_pipe_group[links, column] = 1.0
        self.in_zone = (network.zones.of_node[:, None] == self.zones).astype(float)
        # For each sample, term and zone: how far a parameter moves the zone's demand, as a share.
        self.demand_columns = np.concatenate([self.columns[kind] for kind in ("demand", "shape", "burst")])
        self.demand_terms = _demand_terms(evidence, evidence.demand_m3s @ self.in_zone, days)

    def __len__(self) -> int:
        return len(self.kinds)

    def of_pump(self, pump: int) -> Ints:
        """Its columns, in the order of `PUMP_KINDS`."""
        return np.array([self.columns[kind][pump] for kind in PUMP_KINDS])

    def of_gauge(self, tag: str) -> int | None:
        kinds: tuple[Kind, ...] = ("gain", "offset")
        return next(
            (int(self.columns[k][self.names[k].index(tag)]) for k in kinds if tag in self.names[k]), None
        )

    def prior(self, values: Floats) -> Floats:
        """The covariance. A heavy tail is Student's, with two degrees of freedom, reweighted at `values`."""
        wider = np.where(self._heavy_tailed, (2 + (values / self.spread) ** 2) / 3, 1.0)
        covariance = np.diag(self.spread**2 * np.maximum(wider, 1.0))
        heads, flows, diameters = (self.columns[kind] for kind in ("head", "flow", "diameter"))
        covariance[heads, flows] = covariance[flows, heads] = (
            _HEAD_WITH_FLOW * self.spread[heads] * self.spread[flows]
        )
        covariance[np.ix_(diameters, diameters)] += _ALL_PIPES**2
        return covariance

    def demand_shares(self, values: Floats) -> Floats:
        """For each sample and zone: how far its demand is above the model's."""
        by_term = values[self.demand_columns].reshape(self.demand_terms.shape[1:])
        return np.asarray((self.demand_terms * by_term).sum(axis=1))

    def values_of(self, corrections: Corrections) -> Floats:
        values = np.zeros(len(self))
        for kind, names in self.names.items():
            if kind in PUMP_KINDS:
                given = {name: getattr(pump, kind) for name, pump in corrections.pumps.items()}
            else:
                given = getattr(corrections, _FIELDS[kind]) if kind in _FIELDS else {}
            for column, name in zip(self.columns[kind], names, strict=True):
                if name in given:
                    figure = given[name]
                    values[column] = np.log(figure) if kind in _LOGARITHMIC else figure - (kind == "demand")
        return values

    def corrections(self, values: Floats, decimals: int = 9) -> Corrections:
        figures = np.where(
            np.isin(self.kinds, _LOGARITHMIC), np.exp(values), values + (self.kinds == "demand")
        )
        moved, rounded = values.round(decimals) != 0, (figures.round(decimals) + 0.0).tolist()
        pumps = {
            pump.id: PumpCorrection(
                duty_m3s=self.duty_m3s[n], **{kind: rounded[self.columns[kind][n]] for kind in PUMP_KINDS}
            )
            for n, pump in enumerate(self._network.pumps)
            if moved[self.of_pump(n)].any()
        }
        tables = {
            field: {
                n: rounded[k] for n, k in zip(self.names[kind], self.columns[kind], strict=True) if moved[k]
            }
            for kind, field in _FIELDS.items()
        }
        return Corrections.model_validate({"pumps": pumps, **tables})


def _singles(index: Mapping[str, int], adopted: Mapping[str, float], influence: Floats) -> Ints:
    best = np.argsort(-influence, kind="stable")[:_SINGLES_AT_ONCE]
    chosen = [*(index[name] for name in adopted), *best[influence[best] > _LEAST_INFLUENCE].tolist()]
    return np.array(sorted(list(dict.fromkeys(chosen))[:_MOST_SINGLES]), dtype=np.int64)


def _pipe_groups(evidence: Evidence) -> dict[Kind, dict[str, list[int]]]:
    """The diameters and zones that lose most energy to friction under existing operation."""
    network, trace = evidence.network, evidence.instruments.site_model.existing
    head_m = np.nan_to_num(trace.pressure_m + network.elevation_m)[:, network.link_ends]
    lost = np.abs(np.nan_to_num(trace.flow_m3s) * (head_m[:, :, 0] - head_m[:, :, 1])).sum(axis=0)

    def largest(names: list[str], most: int) -> dict[str, list[int]]:
        groups: dict[str, list[int]] = {}
        for pipe in network.pipes.tolist():
            groups.setdefault(names[pipe], []).append(pipe)
        return dict(sorted(groups.items(), key=lambda group: -lost[group[1]].sum())[:most])

    return {
        "diameter": largest(diameter_names(network), _MOST_DIAMETERS),
        "zone": largest(zone_names(network), _MOST_ZONES),
    }


def _demand_zones(evidence: Evidence) -> Ints:
    """Those with a tank come first, since their balance is what shows a pump's flow."""
    network = evidence.network
    drawn = np.bincount(network.zones.of_node, evidence.demand_m3s.sum(axis=0))
    stored = np.isin(np.arange(len(drawn)), network.zones.of_node[network.tank_nodes])
    ranked = np.lexsort((-drawn, ~stored))
    return np.sort(ranked[drawn[ranked] > 0][:_MOST_ZONES])


def _demand_terms(evidence: Evidence, demand_m3s: Floats, days: Ints) -> Floats:
    angle = 2 * np.pi * (evidence.model_time_s + evidence.span_s / 2) / DAY_S
    waves = [wave(k * angle) for k in range(1, _HARMONICS + 1) for wave in (np.cos, np.sin)]
    mean_m3s = demand_m3s.mean(axis=0)
    # A change of shape adds no water, so that dropping it takes none away.
    neutral = [wave[:, None] - wave @ demand_m3s / demand_m3s.sum(axis=0) for wave in waves]
    shaped = np.stack([np.ones_like(demand_m3s), *neutral], axis=1)
    steady = mean_m3s / np.maximum(demand_m3s, mean_m3s / 10)
    on_day = evidence.begin_s[:, None] // DAY_S == days
    return np.concatenate([shaped, on_day[:, :, None] * steady[:, None, :]], axis=1)
