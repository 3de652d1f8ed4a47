"""A metered saving in words and figures, for the terminal and the report alike."""

from collections import defaultdict
from datetime import tzinfo

from ...models.savings.metered.result import MeteredSaving, Period, Statement
from .console import plain_console, plain_table
from .saving_words import money, percent, source_rows, titled
from .wording import counted


def heading(found: MeteredSaving, zone: tzinfo) -> str:
    return f"{found.site}: metered saving since {found.after.begin.astimezone(zone):%Y-%m-%d %H:%M} ({zone})"


def answer(found: MeteredSaving) -> list[str]:
    if found.total is None or found.saving is None or found.interval is None:
        return ["No saving is claimed.", *found.reasons]
    total, (low, high) = found.total, found.interval
    amount = f"{money(total.amount)} {found.currency}".strip()
    lines = [
        f"Saving: {percent(found.saving)}, or {amount} in {counted(total.days, 'day')}.",
        f"Its 90% range is {percent(low)} to {percent(high)}.",
    ]
    if low <= 0 <= high:
        lines.append("That range includes zero, so the meters do not yet show a change.")
    elif high < 0:
        lines.append("The plant has cost more to run than it would have before.")
    if total.baseline_carbon_kg is not None and total.actual_carbon_kg is not None:
        emitted = f"{total.actual_carbon_kg:,.0f} kg CO₂"
        lines.append(f"Carbon: {emitted}, against the baseline's {total.baseline_carbon_kg:,.0f} kg.")
    return lines


def month_table(found: MeteredSaving) -> tuple[list[str], list[list[str]]]:
    def row(statement: Statement) -> list[str]:
        baseline = statement.baseline_cost
        return [
            statement.month or "Total",
            str(statement.days),
            *map(money, (baseline, statement.actual_cost, statement.amount)),
            percent(statement.amount / baseline) if baseline > 0 else "",
            " to ".join(map(money, statement.amount_interval)),
        ]

    costs = [titled(label, found.currency) for label in ("Baseline", "Actual", "Saving")]
    return ["Month", "Days", *costs, "Share", "90% range"], [row(each) for each in statements(found)]


def source_table(found: MeteredSaving) -> tuple[list[str], list[list[str]]]:
    rows = source_rows(found.total.parts, found.total.baseline_cost) if found.total else []
    return ["Where it comes from", titled("Saving", found.currency), "Share"], rows


def carbon_table(found: MeteredSaving) -> tuple[list[str], list[list[str]]]:
    rows = [
        [each.month or "Total", *(f"{kg:z,.0f}" for kg in (baseline, actual, baseline - actual))]
        for each in statements(found)
        if (baseline := each.baseline_carbon_kg) is not None and (actual := each.actual_carbon_kg) is not None
    ]
    return ["Month", "Baseline, kg CO₂", "Actual, kg CO₂", "Saving, kg CO₂"], rows


def statements(found: MeteredSaving) -> list[Statement]:
    return [*found.months, found.total] if found.total and len(found.months) > 1 else found.months


def evidence(found: MeteredSaving, zone: tzinfo) -> list[str]:
    def span(period: Period) -> str:
        begin, end = (f"{time.astimezone(zone):%Y-%m-%d}" for time in (period.begin, period.end))
        return f"{begin} to {end}, with {period.days_used} of {period.days} days used"

    lines = [f"Earlier operation: {span(found.before)}.", f"Later operation: {span(found.after)}."]
    by_route = defaultdict(list)
    for name, route in found.energy_from.items():
        by_route["power tags" if route == "power" else route].append(name)
    lines += [f"Energy is from {route} for {', '.join(names)}." for route, names in by_route.items()]
    if found.demand_from:
        lines.append(f"Demand is from {found.demand_from}.")
    if fit := found.fit:
        lines.append(
            f"The baseline misses an earlier day's cost by {percent(fit.cv_rmse)} (CV(RMSE)), with a mean "
            f"bias of {percent(fit.mean_bias)} and an R² of {fit.r_squared:.2f}."
        )
    return lines


def print_savings(found: MeteredSaving, zone: tzinfo) -> None:
    console = plain_console()
    console.print("\n".join([heading(found, zone), *answer(found)]))
    for head, rows in (month_table(found), source_table(found)) if found.total else ():
        console.print(plain_table(head, rows, figures=True))
    console.print("\n".join([*evidence(found, zone), *found.notes]))
