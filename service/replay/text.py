"""A replay's findings in words and figures, for the terminal and the report alike."""

from datetime import datetime

from ...models.simulation.account import storage_correction
from .results import WAYS, Replay, Side


def local(replay: Replay, time: datetime) -> str:
    return f"{time.astimezone(replay.site.zone):%Y-%m-%d %H:%M}"


def heading(replay: Replay) -> str:
    span = (
        f"{local(replay, replay.intervals[0].time)} to {local(replay, replay.end)} ({replay.site.timezone})"
    )
    return f"{replay.site.name}: {'shadow' if replay.shadow else 'closed-loop'} replay, {span}"


def figures(replay: Replay) -> list[list[str]]:
    """Rows of a label, then the existing and the recommended figure."""
    rows = [
        (f"Cost {replay.site.tariff.currency}".strip(), "cost", ",.2f"),
        ("Energy kWh", "energy_kwh", ",.0f"),
        ("Leakage m³", "leakage_m3", ",.0f"),
        ("Water put into storage m³", "stored_m3", "+,.0f"),
    ]
    return [
        [label, *(format(getattr(replay.totals[way], name), form) for way in WAYS)]
        for label, name, form in rows
    ]


def findings(replay: Replay) -> list[str]:
    lines = []
    if (saving := replay.saving) is not None:
        correction = storage_correction(replay.totals["existing"], replay.totals["recommended"])
        worth = f"{correction:+,.2f} {replay.site.tariff.currency}".strip()
        lines.append(f"Saving: {saving:.1%}, after {worth} for the difference in stored water.")
    statuses = ", ".join(f"{count} {status}" for status, count in replay.by_status.items())
    lines.append(f"Intervals: {len(replay.intervals)} ({statuses}).")
    lines.append(f"Breaches caused by the recommendations: {len(replay.breaches)}.")
    return [*lines, *replay.notes]


def breach_lines(replay: Replay) -> list[str]:
    return [f"{local(replay, breach.time)} {breach.limit}: {breach.text}" for breach in replay.breaches]


def side_by_side(replay: Replay) -> list[list[str]]:
    """For each interval: its time and status, what was done, and what was recommended."""
    return [
        [
            local(replay, i.time),
            i.status,
            _done(i.existing),
            "local control" if i.local_control else _done(i.recommended),
        ]
        for i in replay.intervals
    ]


def _done(side: Side) -> str:
    pumps = [name if share == 1 else f"{name} ({share:.0%})" for name, share in side.pumps.items() if share]
    valves = [f"{name} {v if isinstance(v, str) else f'{v:.1f} m'}" for name, v in side.valves.items()]
    return ", ".join([*(pumps or ["no pumps"]), *valves])
