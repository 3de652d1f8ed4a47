"""The three kinds of new valve. In one steady state, each is a loss coefficient K added to its pipe.

    head taken:    Δh = K v² / 2g                     (m, at the pipe's speed v in m/s)
    TCV:           K = a · 10^(−b θ)                  (θ per cent open; a and b in three pieces)
    FCV:           Δh = h_f · (β^−1.852 − 1)          (β multiplies the pipe's Hazen-Williams coefficient)
    PRV:           whichever K gives its setting at its outlet

h_f is the pipe's own friction (m). The TCV (Eq. 5) and the FCV are those of El-Ghandour (2020).
"""

from typing import Literal

import numpy as np

from ...network.hazen_williams import FLOW_EXPONENT, friction_m
from ...numerics.arrays import Floats
from ...units import FOOT_M

Kind = Literal["tcv", "fcv", "prv"]
SETTING_UNITS: dict[Kind, str] = {"tcv": "% open", "fcv": "β", "prv": "m"}

# EPANET's own 2g, so that a setting gives there the loss it was chosen for.
TWO_G_MPS2 = 16 / np.pi**2 / 0.02517 * FOOT_M
# Stands in for a pipe's friction where the model has no Hazen-Williams coefficient for β to multiply.
_DARCY_FACTOR = 0.02

# El-Ghandour's Eq. 5: from each opening in per cent, the loss coefficient is factor × 10^(-rate × opening).
_FROM_PERCENT, _FACTOR, _RATE = np.array([(0, 165_226, 0.18), (13, 3_696, 0.06), (40, 221, 0.03)]).T
_TO_PERCENT = np.array([12.999, 39.999, 100])


def tcv_loss(percent_open: Floats) -> Floats:
    piece = np.searchsorted(_FROM_PERCENT, percent_open, side="right") - 1
    return np.asarray(_FACTOR[piece] * 10 ** (-_RATE[piece] * percent_open))


# The lowest and highest loss of each piece. The pieces do not meet, so some losses cannot be had.
TCV_RANGES = np.column_stack([tcv_loss(_TO_PERCENT), tcv_loss(_FROM_PERCENT)])


def loss_range(kind: Kind) -> tuple[float, float]:
    """An infinite loss is a closed valve."""
    return (float(TCV_RANGES.min()), float(TCV_RANGES.max())) if kind == "tcv" else (0.0, np.inf)


def tcv_percent(loss: Floats) -> Floats:
    """The opening with this loss, or else the nearest with a smaller one."""
    piece = np.minimum((loss[..., None] < TCV_RANGES[:, 0] * (1 - 1e-9)).sum(axis=-1), len(TCV_RANGES) - 1)
    percent = np.log10(_FACTOR[piece] / np.maximum(loss, 1e-9)) / _RATE[piece]
    return np.asarray(np.clip(percent, _FROM_PERCENT[piece], _TO_PERCENT[piece]))


def fcv_beta(
    loss: Floats, speed_mps: Floats, length_m: Floats, diameter_m: Floats, hazen_williams: Floats | None
) -> Floats:
    """The β that adds this loss at this speed."""
    if hazen_williams is None:
        return np.asarray((1 + loss * diameter_m / (_DARCY_FACTOR * length_m)) ** -0.5)
    speed_mps = np.maximum(speed_mps, 1e-9)
    flow_m3s = speed_mps * np.pi / 4 * diameter_m**2
    own_m = friction_m(flow_m3s, length_m, diameter_m, hazen_williams)
    return np.asarray((1 + loss * speed_mps**2 / TWO_G_MPS2 / own_m) ** (-1 / FLOW_EXPONENT))


def fcv_loss(beta: float, length_m: float, diameter_m: float) -> float:
    """What β stands for in a model without Hazen-Williams coefficients."""
    return (beta**-2 - 1) * _DARCY_FACTOR * length_m / diameter_m


def fcv_stub_beta(beta: float, share: float) -> float:
    """The β of a stub, this share of the pipe's length, that adds as much friction as β on the whole pipe."""
    return float(max((beta**-FLOW_EXPONENT - 1) / share, 1.0) ** (-1 / FLOW_EXPONENT))
