"""Which day a written date means. Day first or month first is never guessed."""

import re
from dataclasses import dataclass

import numpy as np

from ...models.numerics.arrays import Bools, Floats, Ints
from ...models.site.telemetry import DateOrder
from .cells import Cells
from .grid import Grid, quoted
from .rules import Rules
from .stamp_text import figures, month_numbers
from .stamps import DAY_US, serial_times

# In days from noon: half a day, and as much again as any zone is from UTC.
_SAME_DAY = 1.1


@dataclass(frozen=True, eq=False)
class Dates:
    """The distinct cells of one column, and the row in which each first stands."""

    cells: Cells
    rows: Ints
    header: str
    # Another column's count of the same times, such as WinCC's Time_ms.
    day_counts: Cells | None
    grid: Grid
    rules: Rules

    def days(self, parts: dict[str, Cells]) -> Floats:
        """Days from 1970, or NaN for a cell that is no date."""
        a, b, c = (figures(parts[name]) for name in "abc")
        named_a, named_b = month_numbers(parts["a"]), month_numbers(parts["b"])
        short_year = parts["c"].match(r"\d\d")
        # In "05/01 07" the last figure is an hour, and the year is missing.
        yearless = self.cells.match(r"\d\d?[-/.]\d\d?\.? +\d\d(\D.*)?")
        year = np.where(yearless, np.nan, np.where(short_year, _full_year(c), c))
        iso = _day_numbers(a, b, c)
        spelt = (_day_numbers(a, named_b, c), _day_numbers(year, named_b, a), _day_numbers(year, named_a, b))
        by_order: dict[DateOrder, Floats] = {
            "day first": _day_numbers(year, b, a),
            "month first": _day_numbers(year, a, b),
        }
        if not (either := np.isfinite(np.fmax(*by_order.values()))).any():
            return np.asarray(np.fmax.reduce([iso, *spelt]))
        days = by_order[self._order(by_order, bool(parts["mark"].match(r"\. ?")[either].all()))]
        if short_year[either].all():
            self._refuse_year_first(_day_numbers(_full_year(a), b, c)[either], days[either])
        if (c[np.isfinite(iso)] <= 12).all() and (np.fmax(a, b)[either] > 12).all():
            self._refuse_half_converted(np.isfinite(iso) & (b != c), either)
        return np.asarray(np.fmax.reduce([iso, days, *spelt]))

    def _order(self, days: dict[DateOrder, Floats], dotted: bool) -> DateOrder:
        by_day, by_month = days.values()
        differ = np.isfinite(by_day + by_month) & (by_day != by_month)
        key, said = self.rules.date_order_key, self.rules.date_order
        proofs = self._proofs(days, differ)
        sayings = [f"{quoted(self.cells[at])} is {order}" for order, at in proofs.items()]
        if len(proofs) == 2:
            problem = f"{' but '.join(sayings)}, so no {key} fits. Export it again with one kind of date."
            raise self.grid.error(problem, self.rows[max(proofs.values())])
        for order, at in proofs.items():
            if said not in (None, order):
                problem = f'the date {sayings[0]}, but {key} is "{said}". Mend one of them.'
                raise self.grid.error(problem, self.rows[at])
            return order
        usual = self.rules.usual_date_order or ("day first" if dotted or not differ.any() else None)
        if chosen := _order_in(self.header) or said or usual:
            return chosen
        at = int(differ.argmax())
        problem = f"the date {quoted(self.cells[at])} could be day first or month first."
        raise self.grid.error(f'{problem} Set {key} to "day first" or "month first".', self.rows[at])

    def _proofs(self, days: dict[DateOrder, Floats], differ: Bools) -> dict[DateOrder, int]:
        """For each order, a cell that can be read in no other."""
        alone = np.isnan(sum(days.values()))
        proofs = {order: alone & np.isfinite(its_days) for order, its_days in days.items()}
        if self.day_counts is not None:
            seen = serial_times(self.day_counts.take(self.rows))
            for order, its_days in days.items():
                from_noon = abs(seen.clock_us / DAY_US - its_days - 0.5)
                proofs[order] |= differ & seen.valid & (from_noon < _SAME_DAY)
        return {order: int(proof.argmax()) for order, proof in proofs.items() if proof.any()}

    def _refuse_year_first(self, year_first: Floats, year_last: Floats) -> None:
        """26-01-05 and 26-01-06 are two days running, or else a year apart."""
        if np.isfinite(year_first + year_last).all() and np.ptp(year_first) < np.ptp(year_last):
            mend = self.rules.ask_for("time_format", 'its form, such as "%y-%m-%d %H:%M"')
            problem = f"the date {quoted(self.cells[0])} could begin with its year."
            raise self.grid.ambiguity(f"{problem} {mend}", self.rows[0])

    def _refuse_half_converted(self, converted: Bools, left: Bools) -> None:
        """A spreadsheet in the wrong locale swaps day and month where it can, and leaves the rest as text."""
        if converted.any():
            one, other = quoted(self.cells[converted.argmax()]), quoted(self.cells[left.argmax()])
            raise self.grid.error(
                f"{one} stands beside {other}: a spreadsheet may have swapped its day and month. "
                "Use the export as it was before a spreadsheet opened it.",
                self.rows[converted.argmax()],
            )


def _full_year(year: Floats) -> Floats:
    return year + np.where(year < 70, 2000, 1900)


def _day_numbers(year: Floats, month: Floats, day: Floats) -> Floats:
    """Days from 1970, or NaN where there is no such date."""
    possible = (year >= 1900) & (year < 2200) & (month >= 1) & (month <= 12) & (day >= 1)
    months = np.where(possible, (year - 1970) * 12 + month - 1, 0).astype(np.int64).astype("datetime64[M]")
    begin, end = ((months + n).astype("datetime64[D]").astype(np.int64) for n in (0, 1))
    return np.where(possible & (day <= end - begin), begin + day - 1, np.nan)


def _order_in(header: str) -> DateOrder | None:
    if re.search(r"\b(dd?|tt|jj|gg)[-/. ]mm?[-/. ][yja]{2}", header, re.I):
        return "day first"
    return "month first" if re.search(r"\bmm?[-/. ]dd?[-/. ]yy", header, re.I) else None
