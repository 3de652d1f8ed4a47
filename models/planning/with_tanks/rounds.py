"""One round of search: measure, anneal, sweep where that suits, and tune the settings."""

from collections.abc import Generator, Iterable, Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from ...network.hydraulics import LANES
from ...numerics.arrays import Floats
from ..problem import Evaluation, Problem, best_of
from ..search import Search
from .beam import beam_suits
from .descent import Cooling, Descent, Units
from .outputs import Outputs
from .responses import Responses, measure
from .search_arrays import pumping_cost_per_m
from .settings import tunable, tune, with_room_for_pumps
from .sweeps import Sweeps
from .switches import Switches

# This round only adjusts the last plan. From 0 on, rounds also search afresh, harder and harder.
ADJUSTING = -1
# A round that saves less than this share has not paid.
PAYS = 5e-5
# The annealer's moves for each row and step, in the first round and at most. More find more, in more time.
_FIRST_SWEEPS, _MOST_SWEEPS = 25, 400
# Past the point where doubling changes anything, so that the figure stays small.
_MOST_DOUBLINGS = 10
# The first temperatures of the two threads, as shares of a step's cost. Hotter forgets more of the start.
_HOT = 0.4, 0.12
# Once polishing has stopped paying, the start is to be forgotten altogether.
_HOT_WHEN_STALE = 3.0
# The last temperature. Colder spends more of the moves on small savings.
_COLD = 0.01
# The anchors in a descent. More keep the surrogate truer, at a run of the full model each.
_STAGES = 7
# In adjusting, one thread stays very near the last plan, and the other may stray a little.
_ADJUST_NEAR = Cooling(2 * _COLD, _COLD, _FIRST_SWEEPS, stages=1, distance_price=0.05)
_ADJUST_FURTHER = Cooling(8 * _COLD, _COLD, _FIRST_SWEEPS, stages=2)
# Above this many node solutions in a run, a descent takes seconds and EPANET fails on many a random schedule.
# So the first rounds only mend the starting one, for as long as it breaks a limit.
_LARGE, _MENDING_ROUNDS = 100_000, 2
_MENDING = tuple(Cooling(2 * _COLD, _COLD, 10, stages=1, distance_price=price) for price in (0.3, 1.5))
# Once a schedule is sound, one thread starts hot while the other polishes it with these in turn. A price on
# distance brings back whatever part of the schedule gained nothing by moving, so it allows more heat.
_POLISH_SWEEPS = 100
_POLISHING = (
    Cooling(0.1, _COLD, _POLISH_SWEEPS, stages=5),
    Cooling(0.25, _COLD / 2, _POLISH_SWEEPS, stages=3, distance_price=0.015),
    Cooling(0.06, _COLD, _POLISH_SWEEPS, stages=5),
)
# Polishing turns to another schedule after this many rounds that did not pay. More goes deeper into fewer.
_STALE = 2
# The best is confirmed if this many hot descents reach it for each that does not. More searches for longer.
_MISS = 4
# Where a run of the full model takes as long as this many polishes, a round makes only one.
_DEAR_RUN = 10
# Responses are measured again once the levels have moved by this share of their ranges, on average. Less
# keeps the surrogate truer, and leaves less time to search it.
_DRIFT = 0.08
# A descent watches from its start this many of the constraints that earlier ones broke. More spare it
# learning of them again, and slow every move.
_REMEMBERED = 12
# A small schedule anneals so fast that a round can afford several tries.
_MOVES_PER_ROUND = 110_000
# Beside the beam, annealing gets its full effort only while it comes this close to the best.
_COMPETITIVE = 0.005

# The tuner's first trust radius, as a share of each range. More goes further, and overshoots more often.
_RADIUS, _RADIUS_WHEN_ADJUSTING = 0.2, 0.03
# Only keeps a divisor above zero.
_TINY = 1e-9

Results = Generator[None, None, list[Evaluation]]


class Rounds:
    def __init__(self, search: Search, starts: list[Floats], mending_tries: int) -> None:
        """Adjusting a last plan that now breaks a limit gets `mending_tries`, each from the best before."""
        self._mending_tries = mending_tries
        self._search, self._switches = search, Switches(search.problem, starts)
        self._outputs = Outputs(search.problem)
        self._measured: tuple[Evaluation, Responses] | None = None
        self._sweeps = Sweeps(search, self._switches)
        self._swept = bool(self._switches.groups) and beam_suits(search.problem, self._switches)
        self._tuned = bool(tunable(search.problem).any())
        self._annealing_competes = True
        # The schedule being polished, and for how many rounds that has not paid.
        self._challenger: Evaluation | None = None
        self._stale = 0
        # The hot descents that ended short of the best, each as `_MISS`, less those that did not.
        self._misses = 0
        # The constraints that earlier descents have had to watch.
        self._seen_broken: set[int] = set()

    @property
    def anneals_only(self) -> bool:
        """Such rounds are quick, and one that finds nothing says little about the next."""
        return not (self._swept or self._tuned)

    @property
    def unconfirmed(self) -> bool:
        """Whether hot descents often end short of the best, so that there may be better optima still."""
        return self._misses > 0

    @property
    def best(self) -> Evaluation:
        assert self._search.best is not None
        return self._search.best

    def repose(self, problem: Problem) -> None:
        """Go on under other margins, or with the held steps pinned or freed. The responses still serve."""
        search = self._search
        if problem is search.problem:
            return
        pins_changed = problem.pinned != search.problem.pinned
        search.repose(problem)
        if problem.pinned and problem.previous is not None:
            values = np.where(problem.held_steps[:, None], problem.previous, self.best.values)
            if not np.array_equal(values, self.best.values):
                search.best = problem.evaluate(values)
        self._outputs, self._challenger = Outputs(problem), None
        if pins_changed and self._measured:
            self._measured = self.best, self._measured[1]

    def run(self, number: int) -> Iterator[None]:
        problem, start = self._search.problem, self.best
        responses = yield from self._responses_about(start)
        if self._switches.groups:
            if self._tuned and number > 0 and number % 2:
                start, responses = yield from self._free_of_the_pumps(start, responses)
            annealed = best_of((yield from self._anneal(responses, start, number)))
            start = annealed
            if self._swept:
                start = best_of([annealed, *(yield from self._sweep(responses, annealed, number))])
                self._annealing_competes = annealed.objective < start.objective + _COMPETITIVE * abs(
                    start.objective
                )
            if any(len(set(group.strides)) < len(group.strides) for group in self._switches.groups):
                sharing = Descent(self._outputs, self._switches, responses, self._random()).share_duty(start)
                start = best_of([start, *(yield from self._side_by_side([sharing]))])
        if self._tuned:
            radius, held = _RADIUS_WHEN_ADJUSTING if number == ADJUSTING else _RADIUS, problem.held_steps
            free = [np.ones_like(held), ~held] if held.any() and not problem.pinned else [~held]
            yield from self._side_by_side(
                [tune(self._outputs, responses, start, radius, steps) for steps in free]
            )

    def _free_of_the_pumps(
        self, start: Evaluation, responses: Responses
    ) -> Generator[None, None, tuple[Evaluation, Responses]]:
        """A PRV may be held high only so that the pumps' present hours fill a tank, where more hours would
        be cheaper. So it is tuned as if water could be bought at what pumping usually costs."""
        outputs, free_steps = self._outputs, ~self._search.problem.held_steps
        price_per_m = pumping_cost_per_m(outputs, self._switches, responses)
        [tuned] = yield from self._side_by_side(
            [tune(outputs, responses, start, _RADIUS, free_steps, price_per_m)]
        )
        responses = yield from self._responses_about(tuned)
        [start] = self._search.offer(with_room_for_pumps(outputs, responses, tuned))
        yield
        return start, responses

    def _responses_about(self, start: Evaluation) -> Generator[None, None, Responses]:
        """The last ones serve while a sound schedule stays near the levels that they were measured at."""
        if self._measured:
            around, responses = self._measured
            moved_m = np.abs(start.run.trace.end_level_m - around.run.trace.end_level_m).mean(axis=0)
            near = moved_m.sum() < _DRIFT * sum(tank.range_m for tank in self._outputs.network.tanks)
            if around.values is start.values or (near and not (start.violation or self._tuned)):
                return responses
        self._measured = start, (yield from measure(self._outputs, self._switches, start))
        return self._measured[1]

    def _anneal(self, responses: Responses, start: Evaluation, number: int) -> Results:
        """Hot descents set out from `start`, and each of the others from the best of those before it."""
        coolings, ends = self._coolings(start, number), dict[int, Evaluation]()
        first, made = self._challenger or start, list[Descent]()
        slacks = self._outputs.constraints_of(start).min(axis=0)
        nearest = sorted(self._seen_broken - responses.at_risk, key=lambda n: (slacks[n], n))[:_REMEMBERED]
        responses = replace(responses, at_risk=responses.at_risk.union(nearest))

        def ended(*, hot: bool) -> list[Evaluation]:
            return [end for n, end in ends.items() if coolings[n].afresh == hot]

        def descents() -> Iterator[Units]:
            for cooling in coolings:
                made.append(descent := Descent(self._outputs, self._switches, responses, self._random()))
                origin = start if cooling.afresh else best_of([first, *ended(hot=False)])
                yield descent.descend(origin, cooling)

        found = yield from self._side_by_side(descents(), ends)
        self._seen_broken.update(*(descent.watched for descent in made))
        fresh, polished = ended(hot=True), ended(hot=False)
        if self.anneals_only and fresh and polished and self._search.problem.previous is None:
            self._choose_challenger(first, best_of([first, *polished]), best_of(fresh))
        return found

    def _choose_challenger(self, first: Evaluation, polished: Evaluation, fresh: Evaluation) -> None:
        """A hot descent seldom beats a polished schedule, though it might once polished itself. So when
        polishing one has stopped paying, it turns to the latest."""
        self._stale = 0 if saving(first, polished) > PAYS else self._stale + 1
        self._misses += _MISS if fresh.violation or saving(fresh, self.best) > PAYS else -1
        if self.best is fresh or (self._stale >= _STALE and not fresh.violation):
            self._challenger, self._stale = fresh, 0
        else:
            self._challenger = polished

    def _coolings(self, start: Evaluation, number: int) -> list[Cooling]:
        """A round's descents. All but the hot ones go on from the best that has ended before them."""
        if number == ADJUSTING:
            return [_ADJUST_NEAR, _ADJUST_FURTHER] * (self._mending_tries if start.violation else 1)
        large = start.run.trace.pressure_m.size > _LARGE
        if large and start.violation and number < _MENDING_ROUNDS:
            return list(_MENDING)
        doublings = min(number, _MOST_DOUBLINGS) if self._annealing_competes else 0
        # A run of the full model takes about as long for each node solved as a move does.
        moves = self._switches.row_count * len(start.values) * _MOST_SWEEPS + start.run.trace.pressure_m.size
        tries: int = min(max(_MOVES_PER_ROUND // moves, 1), 2**doublings)
        cold_start = number == 0 and self._search.problem.previous is None
        if self._swept and cold_start:
            # Beside a sweep these take no time, and a sweep can come to nothing.
            return [Cooling(hot, _COLD, _POLISH_SWEEPS, _STAGES, afresh=True) for hot in _HOT]
        # Polishing moves one run at a time, and a count of a source's changes rules most such moves out.
        sources = self._search.problem.site_model.site.sources.values()
        counts_changes = any(source.max_changes_per_day is not None for source in sources)
        if self._swept or start.violation or cold_start or counts_changes:
            sweeps = _MOST_SWEEPS if tries > 1 else min(_FIRST_SWEEPS * 2**doublings, _MOST_SWEEPS)
            return [Cooling(hot, _COLD, sweeps, _STAGES, afresh=True) for hot in _HOT] * tries
        polishes: int = min(2 ** max(doublings - 1, 0), _MOST_SWEEPS // _POLISH_SWEEPS)
        if (
            start.run.trace.pressure_m.size
            > _POLISH_SWEEPS * self._switches.row_count * len(start.values) * _DEAR_RUN
        ):
            polishes = 1
        heat = _HOT_WHEN_STALE if self._stale else _HOT[0]
        hot = Cooling(heat, _COLD, _POLISH_SWEEPS * polishes, _STAGES, afresh=True)
        return [hot] * tries + [_POLISHING[(number + n) % len(_POLISHING)] for n in range(polishes)]

    def _sweep(self, responses: Responses, annealed: Evaluation, number: int) -> Results:
        sweeps = yield from self._sweeps.for_round(self._outputs, responses, annealed, number)
        return (yield from self._side_by_side(sweeps))

    def _random(self) -> np.random.Generator:
        return self._search.random.spawn(1)[0]

    def _side_by_side(self, searches: Iterable[Units], ends: dict[int, Evaluation] | None = None) -> Results:
        """Runs them a unit at a time, keeping what they find in a fixed order. As one ends it is put in
        `ends` under its number, and the next takes its thread."""

        def advance(units: Units) -> tuple[Evaluation | None, bool]:
            try:
                return next(units), False
            except StopIteration as stop:
                return stop.value, True

        waiting, going, ends = enumerate(searches), dict[int, Units](), {} if ends is None else ends
        while going := going | dict(islice(waiting, LANES - len(going))):
            advanced = self._search.in_parallel(advance, going.values())
            for number, (found, ended) in zip(list(going), advanced, strict=True):
                if found:
                    self._search.keep(found)
                    self._switches.note_failure(found)
                if found and ended:
                    del going[number]
                    ends[number] = found
            yield
        return list(ends.values())


def saving(before: Evaluation, after: Evaluation) -> float:
    """As a share of the cost."""
    return (before.objective - after.objective) / max(abs(after.objective), _TINY)
