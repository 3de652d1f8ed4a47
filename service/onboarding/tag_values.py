"""Whether a series' values could be a given quantity of a given element."""

import numpy as np

from ...models.network.network import Network
from ...models.numerics.arrays import Floats
from ...models.site.telemetry import STATE_QUANTITIES, Tag

# Exports hold spikes and error codes, so only this share of a series has to be plausible.
_MOSTLY = 0.8
_STATE_CODES = (0, 1, 2, 3)
# A level may be this share of its tank's height beyond either end.
_OVERSHOOT = 0.1
_LOWEST_PRESSURE_M, _HIGHEST_PRESSURE_M = -10.5, 650.0
_FASTEST_MPS = 10.0
# A pump's flow is less than this many times the last on its curve, whatever the model's errors.
_PUMP_FLOW_FACTOR = 5.0


def is_on_off(values: Floats) -> bool:
    return bool(np.isin(values[values != 0], 1).mean() >= _MOSTLY) if values.any() else True


def is_coded(values: Floats) -> bool:
    """Whether these look like a state's codes, such as 1 for stopped and 2 for running."""
    return bool(np.isin(values, _STATE_CODES).all())


def misfit(tag: Tag, values: Floats, network: Network) -> str | None:
    """Why these values, in the tag's unit, cannot be what it names. Zeros fit anything."""
    if not len(values := values[values != 0]):
        return None
    if tag.quantity in STATE_QUANTITIES:
        kinds, where = np.unique(values, return_inverse=True)
        fits = np.array([tag.can_read(value) for value in kinds.tolist()])[where]
    else:
        lowest, highest = np.array(_plausible(tag, network)) / tag.si_factor
        size = np.abs(values) if tag.quantity == "flow" else values
        fits = (lowest <= size) & (size <= highest)
    if fits.mean() >= _MOSTLY:
        return None
    odd = np.sort(values[~fits])[(~fits).sum() // 2]
    if tag.quantity in STATE_QUANTITIES:
        return f"it reads {odd:g}, and a state is 0 or 1"
    return f"it reads {odd:g}, which in {tag.unit} cannot be the {tag.quantity} of {tag.element}"


def _plausible(tag: Tag, network: Network) -> tuple[float, float]:
    match tag.quantity:
        case "level":
            full_m = next(tank.full_m for tank in network.tanks if tank.id == tag.element)
            return -_OVERSHOOT * full_m, (1 + _OVERSHOOT) * full_m
        case "pressure" | "setting":
            return _LOWEST_PRESSURE_M, _HIGHEST_PRESSURE_M
        case "flow":
            link = network.link_index[tag.element]
            if network.link_kinds[link] != "pump":
                return 0.0, _FASTEST_MPS * float(network.bore_m2[link])
            curve = next(pump.performance.head_curve for pump in network.pumps if pump.link == link)
            return 0.0, _PUMP_FLOW_FACTOR * curve[-1][0] if curve else np.inf
    return -np.inf, np.inf
