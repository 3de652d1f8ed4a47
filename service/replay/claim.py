"""What saving a replay may claim, and how far that may be out."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import stdtrit

from ...models.simulation.account import Account, saved_amount, storage_correction
from ...models.units import DAY_S, HOUR_S, format_duration

# Tariffs and demand go round once a day. An export of one day may lack its last hour.
SHORTEST_S = DAY_S - HOUR_S
# No saving is claimed if local control has over this share of the time, or stored water of the figure.
_MOST = 0.5
# A correction under this share of the cost misleads nobody, however small the saving beside it.
_SLIGHT = 0.01
# How far the worth of stored water may be out, as a share of it. More widens the range of a short replay.
_CORRECTION_DOUBT = 0.3
_CONFIDENCE = 0.9


def reasons_against(
    existing: Account, recommended: Account, duration_s: float, local_share: float
) -> Iterator[str]:
    if local_share > _MOST:
        yield f"The plant was under local control for {local_share:.0%} of the time."
    if duration_s < SHORTEST_S:
        yield f"A replay of {format_duration(duration_s)} is too short to show a saving. Replay whole days."
    elif existing.cost <= 0:
        yield "Existing operation costs nothing, so there is no saving. Give the site a tariff."
    else:
        figure = max(abs(existing.cost - recommended.cost), abs(saved_amount(existing, recommended)))
        if abs(storage_correction(existing, recommended)) > max(_MOST * figure, _SLIGHT * existing.cost):
            yield "The correction for stored water is most of the figure. Replay more days."


def half_range(existing: Account, recommended: Account, days: Sequence[tuple[Account, Account]]) -> float:
    """Half the 90% range, as a share of existing operation's cost. `days` has each whole day's accounts."""
    scatter = 0.0
    if len(days) > 1:
        error = np.std([saved_amount(*day) for day in days], ddof=1) * np.sqrt(len(days))
        scatter = stdtrit(len(days) - 1, (1 + _CONFIDENCE) / 2) * error
    return float(
        np.hypot(scatter, _CORRECTION_DOUBT * storage_correction(existing, recommended)) / existing.cost
    )
