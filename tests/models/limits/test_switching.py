from itertools import groupby

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pumphouse.models.limits.switching import LONG_AGO_S, switching_faults


@given(
    st.lists(st.integers(0, 1), min_size=1, max_size=24),
    st.integers(0, 4),
    st.integers(0, 4),
    st.integers(0, 4),
)
def test_a_repeatable_days_faults_are_those_of_its_spells_joined_round_the_end(on, most, run_h, rest_h):
    spells = [(state, len(list(steps))) for state, steps in groupby(on)]
    if spells[0][0] == spells[-1][0]:
        spells = [(spells[0][0], spells[0][1] + spells[-1][1]), *spells[1:-1]] if len(spells) > 1 else []
    expected = max(sum(state for state, _ in spells) - most, 0)
    expected += sum(hours < (run_h if state else rest_h) for state, hours in spells)
    rules = np.array([1, most, run_h * 3600, rest_h * 3600, -1, LONG_AGO_S])
    edges_s, no_marks = np.arange(len(on) + 1) * 3600, np.zeros((0, 0), np.int64)
    assert switching_faults(np.array(on, np.int8), rules, edges_s, no_marks) == expected
