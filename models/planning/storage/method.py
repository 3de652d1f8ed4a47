"""The order of work for networks with tanks."""

from collections.abc import Generator, Iterator, Sequence
import os, time

from ..problem import Evaluation
from ..search import Search
from ...hydraulics import LANES
from .descent import Cooling, Descent, Units, P
from .outputs import Outputs
from .responses import measure
from .starts import like_existing
from .switches import Switches


def plan_with_storage(search: Search) -> Iterator[None]:
    problem = search.problem
    starts = [like_existing(problem)] if problem.previous is None else [problem.previous]
    search.offer(*starts)
    yield
    outputs, switches = Outputs(problem), Switches(problem, starts)
    if not switches.groups:
        return
    cells = switches.row_count * problem.horizon.step_count
    sweeps, t0 = P("SW0", 20), time.time()
    for round_ in range(int(P("ROUNDS", 6))):
        assert search.best
        responses = yield from measure(outputs, switches, search.best)
        if os.environ.get("V"): print("measured", time.time() - t0, [len(g.options) for g in switches.groups], responses.must_not_fill.sum(0))
        cooling = Cooling(P("HOT", 0.5), P("COLD", 0.01), sweeps, int(P("ST", 6)), P("RL", 0))
        ends = yield from _side_by_side(search, [Descent(outputs, switches, responses, int(search.random.integers(2**31))).descend(search.best, cooling) for _ in range(LANES)])
        if os.environ.get("R"): print(f"round {round_} sweeps {sweeps} t={time.time() - t0:.1f}", [(round(e.objective, 2), round(e.violation, 4)) for e in ends], search.best.rank)
        sweeps = min(sweeps * 2, P("SWMAX", 400))


def _side_by_side(search: Search, lanes: Sequence[Units]) -> Generator[None, None, list[Evaluation]]:
    def advance(lane: Units) -> tuple[Evaluation | None, bool]:
        try:
            return next(lane), False
        except StopIteration as stop:
            return stop.value, True

    going, ends = list(lanes), []
    while going:
        for lane, (evaluation, ended) in zip(list(going), search.in_parallel(advance, going), strict=True):
            if evaluation:
                search.keep(evaluation)
            if ended and evaluation:
                going.remove(lane)
                ends.append(evaluation)
        yield
    return ends
