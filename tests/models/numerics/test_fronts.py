import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from pumphouse.models.numerics.fronts import cost_pressure_front, non_dominated, peg_compromise

ALONG = np.linspace(0, 1, 2001)
SMALL_FRONTS = arrays(float, st.tuples(st.integers(1, 12), st.integers(1, 4)), elements=st.integers(-3, 5))


@pytest.mark.parametrize(
    ("second", "crossing"),
    [
        (1 - ALONG, 0.5),
        (1 - np.sqrt(1 - (1 - ALONG) ** 2), 1 - np.sqrt(0.5)),
        (np.sqrt(1 - ALONG**2), np.sqrt(0.5)),
        ((1 - ALONG) ** 2, (3 - np.sqrt(5)) / 2),
    ],
    ids=["line", "convex circle", "concave circle", "parabola"],
)
def test_on_a_dense_front_the_point_is_where_it_crosses_the_diagonal(second, crossing):
    points = np.column_stack([100 + 50 * ALONG, 2 + 8 * second])
    found = peg_compromise(points)
    assert found.point == pytest.approx([100 + 50 * crossing, 2 + 8 * crossing], rel=1e-3)
    assert points[found.nearest] == pytest.approx(found.point, rel=2e-3)


def test_a_sparse_front_follows_the_equations_worked_by_hand():
    # Normalised (0, 1), (0.2, 0.4), (1, 0). The pair that straddles the diagonal, shifted, sums to
    # x = 1.43431 and y = 0.86863; so Δx = -0.04099, Δr = -0.05798, and the point is 0.35087 of the way up.
    found = peg_compromise(np.array([[10.0, 30.0], [12.0, 24.0], [20.0, 20.0]]))
    assert found.point == pytest.approx([13.5087, 23.5087], abs=1e-3)
    assert found.nearest == 1
    assert found.error == pytest.approx(((1 - 12 / 13.5087) ** 2 + (1 - 24 / 23.5087) ** 2) / 2, rel=1e-3)


@pytest.mark.parametrize("count", [3, 4])
def test_more_objectives_that_are_spread_evenly_meet_in_the_middle(count):
    columns = [ALONG, 1 - ALONG, ALONG, 1 - ALONG][:count]
    found = peg_compromise(1 + np.column_stack(columns) * np.arange(1, count + 1))
    assert found.point == pytest.approx(1 + np.arange(1, count + 1) / 2, abs=1e-3)
    assert found.nearest == 1000


def test_each_of_three_objectives_is_set_against_the_mean_of_the_others():
    # Sorted, the third is t² against 1 - t; each of the others is t against the mean of 1 - t and (1 - t)².
    found = peg_compromise(np.column_stack([ALONG, 1 - ALONG, ALONG**2]))
    assert found.point == pytest.approx([(5 - np.sqrt(17)) / 2] * 2 + [(3 - np.sqrt(5)) / 2], abs=1e-3)


@pytest.mark.parametrize(
    ("points", "nearest"),
    [
        ([[3, 4]], 0),
        ([[3, 4], [3, 4]], 0),
        ([[5, 4], [3, 4], [4, 4]], 1),
        ([[9, 9], [1, 5], [3, 3], [5, 1]], 2),
        ([[1, 5, 7], [3, 3, 7], [5, 1, 7]], 1),
        ([[-2, 2], [0, 0], [2, -2]], 1),
    ],
    ids=["one point", "twins", "a flat objective", "a dominated point", "flat among three", "through zero"],
)
def test_degenerate_fronts_have_a_compromise(points, nearest):
    assert peg_compromise(np.array(points, dtype=float)).nearest == nearest


@pytest.mark.parametrize("points", [np.empty((0, 2)), np.array([[1, np.nan]])], ids=["empty", "not a number"])
def test_no_compromise_is_made_of_nothing(points):
    with pytest.raises(ValueError, match="at least one point"):
        peg_compromise(points)


@given(SMALL_FRONTS)
def test_the_compromise_is_a_member_that_nothing_beats_in_any_order(points):
    unbeaten = {tuple(p) for p in points if not ((points <= p).all(axis=1) & (points < p).any(axis=1)).any()}
    assert sorted(map(tuple, points[non_dominated(points)])) == sorted(unbeaten)
    chosen = tuple(points[peg_compromise(points).nearest])
    assert chosen in unbeaten
    assert tuple(points[::-1][peg_compromise(points[::-1]).nearest]) == chosen


def test_relief_too_small_to_measure_is_not_on_the_front():
    assert cost_pressure_front(np.array([[100, 5.0], [140, 4.999], [150, 4.0]])).tolist() == [0, 2]
