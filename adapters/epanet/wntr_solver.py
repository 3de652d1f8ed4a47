"""WNTR's own solver, which shares no code with EPANET. WNTR is an extra, and slow to import."""

import logging
import tempfile
import warnings
from collections.abc import Iterator, Set
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ...models.network.hydraulics import Trace
from ...models.network.network import Network
from ...models.network.pump import KW_PER_M_M3S
from ...models.numerics.arrays import Floats, Ints
from ...models.units import format_duration

# WNTR's first guess at every flow.
_UNSTARTED_M3S = 0.001
# A first guess at a constant-power pump's head. One below half of the true head leads to the false root.
_FIRST_HEAD_M = 400.0


class WntrError(Exception):
    """WNTR cannot take a model. The message says why, as the end of a sentence."""


@contextmanager
def _quietly(doing: str) -> Iterator[None]:
    """WNTR warns and logs of much that is no fault, and raises errors of every kind."""
    logger = logging.getLogger("wntr")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except Exception as error:
        cause = " ".join(str(error.__cause__ or error).split()) or type(error).__name__
        raise WntrError(f"it could not {doing} it ({cause})") from error
    finally:
        logger.setLevel(level)


def read_in_wntr(text: str, network: Network, planned: Set[str]) -> Any:
    """`text` is from `saved_model.for_wntr`. Rules lose their actions on the planned links."""
    if "PCV" in network.link_kinds or network.has_leaks:
        raise WntrError("it knows neither the positional valves nor the pipe leakage of EPANET 2.3")
    with _quietly("read"), tempfile.TemporaryDirectory(prefix="pumphouse-") as folder:
        import wntr

        Path(folder, "plan.inp").write_text(text, encoding="utf-8")
        model = wntr.network.WaterNetworkModel(str(Path(folder, "plan.inp")))
        for _, rule in model.controls():
            if not isinstance(rule, wntr.network.Control):
                # WNTR has no public way to read a rule's two branches apart.
                rule.update_then_actions([a for a in rule._then_actions if a.target()[0].name not in planned])
                rule.update_else_actions([a for a in rule._else_actions if a.target()[0].name not in planned])
        model.name = None
        return model


def solve_in_wntr(model: Any, network: Network, edges_s: Ints) -> Trace:
    """At full speed only: WNTR's solver takes no notice of a pump's speed. Changes the model."""
    if len(network.emitters):
        raise WntrError("its solver leaves emitters out")
    with _quietly("solve"):
        for _, pump in model.head_pumps():
            _as_three_points(pump.get_pump_curve())
        model.options.time.report_timestep = "ALL"
        results = _simulator(model).run_sim()
    times_s = np.array(results.time, dtype=np.int64)
    if results.error_code is not None or times_s[-1] < edges_s[-1]:
        when = f"after {format_duration(int(times_s[-1]))}" if times_s.any() else "at the start"
        raise WntrError(f"its solver did not converge {when}")
    pressure_m = results.node["head"][list(network.node_ids)].to_numpy(float) - network.elevation_m
    flow_m3s = results.link["flowrate"][list(network.link_ids)].to_numpy(float)
    if backwards := [p.id for p in network.pumps if flow_m3s[:, p.link].min() < -_UNSTARTED_M3S]:
        raise WntrError(f"its solver ran pump {backwards[0]} backwards")
    return _trace(network, edges_s, times_s, pressure_m, flow_m3s)


def _simulator(model: Any) -> Any:
    """A constant-power pump's equation has a second root, with its flow and head both negative. From WNTR's
    own first guess that is often the nearer, so each such pump is given a better one as it starts."""
    from wntr.network import LinkStatus
    from wntr.sim import WNTRSimulator

    class Simulator(WNTRSimulator):  # type: ignore[misc]
        def _update_internal_graph(self) -> None:
            """WNTR calls this before each solve. It has no public place for a first guess."""
            super()._update_internal_graph()
            unknowns = self._model
            for name, pump in model.power_pumps():
                if pump.status != LinkStatus.Closed and unknowns.flow[name].value <= _UNSTARTED_M3S:
                    unknowns.flow[name].value = pump.power / 1000 / (KW_PER_M_M3S * _FIRST_HEAD_M)
                    if (outlet := pump.end_node_name) in unknowns.head:
                        heads = (
                            unknowns.head if pump.start_node_name in unknowns.head else unknowns.source_head
                        )
                        unknowns.head[outlet].value = heads[pump.start_node_name].value + _FIRST_HEAD_M

    return Simulator(model)


def _as_three_points(curve: Any) -> None:
    """WNTR misplaces the straight line through two points, and fits it rightly through three."""
    if curve.num_points == 2:
        (flow_1, head_1), (flow_2, head_2) = curve.points
        shut_off = head_1 + flow_1 * (head_1 - head_2) / (flow_2 - flow_1)
        curve.points[:] = [(0.0, shut_off), (flow_2 / 2, (shut_off + head_2) / 2), (flow_2, head_2)]


def _trace(network: Network, edges_s: Ints, times_s: Ints, pressure_m: Floats, flow_m3s: Floats) -> Trace:
    level_m = pressure_m[:, network.tank_nodes]
    end_level_m = np.array([np.interp(edges_s[1:], times_s, column) for column in level_m.T])
    rows = times_s < edges_s[-1]
    offset_s, pressure_m, flow_m3s = times_s[rows], pressure_m[rows], flow_m3s[rows]
    head_m = np.abs(network.pump_head_m(pressure_m))
    power_kw = np.zeros_like(head_m)
    for n, pump in enumerate(network.pumps):
        power_kw[:, n] = pump.performance.drawn_kw(np.maximum(flow_m3s[:, pump.link], 0), head_m[:, n])
    return Trace(
        case=np.searchsorted(edges_s, offset_s, side="right") - 1,
        offset_s=offset_s,
        duration_s=np.diff(offset_s, append=edges_s[-1]),
        pressure_m=pressure_m,
        flow_m3s=flow_m3s,
        level_m=level_m[rows],
        power_kw=power_kw,
        balanced=np.ones(len(offset_s), dtype=bool),
        end_level_m=end_level_m.reshape(len(network.tanks), len(edges_s) - 1).T,
        unstable=np.zeros(len(offset_s), dtype=bool),
        asked_m3s=np.zeros(len(offset_s)),
    )
