"""The elastic linear program, against sums on paper and against SciPy."""

import numpy as np
import pytest
from scipy.optimize import linprog

from pumphouse.models.numerics.elastic import ElasticProgram


def one_variable(weight=1.0, bound=3.0, penalty=None, cost=2.0):
    program = ElasticProgram()
    program.at_least([program.add_variable(cost, 0, 5)], [weight], bound, penalty)
    return program


@pytest.mark.parametrize(
    ("bound", "penalty", "value_and_shortfall"), [(3, 10, [3, 0]), (3, 1, [0, 3]), (8, 10, [5, 3])]
)
def test_a_row_falls_short_only_where_that_is_cheaper_or_unavoidable(bound, penalty, value_and_shortfall):
    assert one_variable(bound=bound, penalty=penalty).solve() == pytest.approx(value_and_shortfall)


@pytest.mark.parametrize(
    "fault", [{"bound": 8}, {"weight": np.nan}, {"weight": np.inf}, {"bound": np.nan}, {"cost": np.nan}]
)
def test_gives_no_answer_without_a_proven_optimum(fault):
    program = one_variable(**fault)
    assert program.solve() is None and program.solve() is None
    assert one_variable().solve() == pytest.approx([3])


def test_gives_no_answer_if_unbounded_and_an_empty_one_without_variables():
    program = ElasticProgram()
    assert len(program.solve()) == 0
    program.add_variable(-1.0)
    assert program.solve() is None


@pytest.mark.parametrize("presolve", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_rows_added_between_solves_give_the_optimum_of_the_whole(seed, presolve):
    random = np.random.default_rng(seed)
    costs, weights, bounds = random.normal(size=4), random.normal(size=(9, 4)), random.normal(size=9)
    program = ElasticProgram(presolve=presolve)
    variables = program.add_variables(costs, np.full(4, -1.0), np.ones(4))
    for rows in (slice(0, 0), slice(0, 3), slice(3, 6), slice(6, 9)):
        program.at_least(variables, weights[rows], bounds[rows], 2.0)
        solution = program.solve()
        if rows.stop == 3:
            one_variable().solve()  # another program takes the thread's solver meanwhile
    whole = linprog(
        [*costs, *[2.0] * 9],
        -np.hstack([weights, np.eye(9)]),
        -bounds,
        bounds=[(-1, 1)] * 4 + [(0, None)] * 9,
    )
    assert solution == pytest.approx(whole.x, abs=1e-7)
