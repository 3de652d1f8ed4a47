"""A replay's findings in words and figures, for the terminal and the report alike."""

from collections import defaultdict
from datetime import datetime

from ...models.limits.titles import title_of
from ...models.simulation.account import saved_amount, storage_correction
from ...models.simulation.breaches import Breach
from ...models.units import LITRE_M3
from ...models.wording import listed
from ..reports.saving_words import money, percent, source_rows, titled
from .disagreements import Disagreement
from .period_result import WAYS, Side
from .results import Replay

_MOST_NAMED = 5
_ORIGINS = {"recording": "recorded", "advice": "simulated"}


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
        (titled("Cost", replay.site.tariff.currency), "cost", ",.2f"),
        ("Energy, kWh", "energy_kwh", ",.0f"),
        *([("Carbon, kg CO₂", "carbon_kg", ",.0f")] if replay.site.carbon.is_counted else []),
        ("Leakage, m³", "leakage_m3", ",.0f"),
        ("Water delivered, m³", "delivered_m3", ",.0f"),
        ("Water put into storage, m³", "stored_m3", "+z,.0f"),
    ]
    return [
        *(
            [label, *(format(getattr(replay.totals[way], name), form) for way in WAYS)]
            for label, name, form in rows
        ),
        ["Pump starts", *(f"{replay.starts(way).total():,}" for way in WAYS)],
    ]


def columns(replay: Replay) -> list[str]:
    """Of `figures`."""
    partly = ", or local control" if replay.local_control_count else ""
    return ["", "Existing", f"Recommended{partly}"]


def answer(replay: Replay) -> list[str]:
    """The saving, or why there is none; then the breaches and the starts."""
    lines, currency = ["No saving is claimed.", *replay.reasons], replay.site.tariff.currency
    if replay.saving is not None and replay.saving_range:
        both, (low, high) = (replay.totals["existing"], replay.totals["recommended"]), replay.saving_range
        amount, correction = (
            f"{figure} {currency}".strip()
            for figure in (money(saved_amount(*both)), money(-storage_correction(*both), "+"))
        )
        kind = "90% range" if len(replay.whole_days) > 1 else "range"
        lines = [
            f"Simulated saving: {percent(replay.saving)}, or {amount}.",
            f"Its {kind} is {percent(low)} to {percent(high)}. It includes {correction} for stored water.",
        ]
    existing, recommended = (replay.starts(way).total() for way in WAYS)
    return [
        *lines,
        f"Breaches caused by the recommendations: {len(replay.breaches)}.",
        f"Pump starts: {recommended:,}, against {existing:,} in existing operation.",
    ]


def sources(replay: Replay) -> tuple[list[str], list[list[str]]]:
    rows = source_rows(replay.parts, replay.totals["existing"].cost) if replay.parts else []
    return ["Where it comes from", titled("Saving", replay.site.tariff.currency), "Share"], rows


def basis(replay: Replay) -> list[str]:
    """What the answer rests on."""
    plant = {
        "named": f"The plant is simulated by {replay.plant.model.path.name}, which the planner is not given.",
        "calibrated": "The plant is simulated by the calibrated model, which the planner is not given.",
        "site model": "The plant is simulated by the planner's own model, so none of its errors show.",
    }[replay.plant.kind]
    noise = "have the noise of the recorded ones" if replay.plant.noise else "have no noise"
    statuses = ", ".join(f"{count} {status}" for status, count in replay.by_status.items())
    handed_over = f" {count} were under local control." if (count := replay.local_control_count) else ""
    return [
        plant if replay.shadow else f"{plant} Its readings {noise}.",
        f"Intervals: {len(replay.intervals)} ({statuses}).{handed_over}",
        *replay.caveats,
    ]


def breach_rows(replay: Replay) -> list[list[str]]:
    """One event often breaks a limit at a whole street of junctions, and gets one row."""
    events = defaultdict(list)
    for breach in replay.breaches:
        events[local(replay, breach.time), title_of(breach.limit)].append(breach)
    return [[*event, _in_one_line(*breaches)] for event, breaches in events.items()]


def _in_one_line(first: Breach, *others: Breach) -> str:
    named = listed((breach.element for breach in others), _MOST_NAMED)
    return f"{first.text}; also at {named}" if others else first.text


def alarm_rows(replay: Replay) -> list[list[str]]:
    return [[local(replay, a.time), _ORIGINS[a.origin], a.priority, a.message] for a in replay.alarms]


def disagreement_rows(replay: Replay) -> list[list[str]]:
    return [[local(replay, d.begin), local(replay, d.end), d.tag, _differs(d)] for d in replay.disagreements]


def _differs(spell: Disagreement) -> str:
    measured, modelled = spell.measured, spell.modelled
    if spell.quantity == "level":
        return f"Tank {spell.element} moves {measured:+.2f} m an hour, against the model's {modelled:+.2f} m"
    if spell.quantity == "pressure":
        return f"Pressure at {spell.element} is {measured:.1f} m, against the model's {modelled:.1f} m"
    share = f" ({measured / modelled - 1:+.0%})" if abs(modelled) >= LITRE_M3 else ""
    measured, modelled = measured / LITRE_M3, modelled / LITRE_M3
    return (
        f"Flow through {spell.element} is {measured:.1f} L/s, against the model's {modelled:.1f} L/s{share}"
    )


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
