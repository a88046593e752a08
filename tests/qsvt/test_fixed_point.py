import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mipt_qsvt.qsvt import fixed_point

thresholds = st.floats(1e-4, 1)
deltas = st.floats(1e-6, 0.9)


def multiplied_out(p, phases):
    """The sequence in the plane of the flagged state and its complement."""
    u = np.array([[p**0.5, (1 - p) ** 0.5], [(1 - p) ** 0.5, -(p**0.5)]])
    state = u[:, 0]
    for angle in phases:
        state = u @ (state * [np.exp(1j * angle), 1])
    return abs(state[0]) ** 2


@given(thresholds, deltas, st.floats(0, 1))
def test_the_phases_give_the_closed_form(p_star, delta, p):
    degree = fixed_point.least_degree(p_star, delta)
    found = multiplied_out(p, fixed_point.phases(degree, p_star))
    assert found == pytest.approx(fixed_point.flag_probability(p, degree, p_star), abs=1e-7)
    assert p < p_star or found >= (1 - delta) ** 2 - 1e-9


@given(thresholds, deltas)
def test_no_lower_degree_would_do(p_star, delta):
    lower = fixed_point.least_degree(p_star, delta) - 2
    assert (
        lower < 0
        or multiplied_out(p_star, fixed_point.phases(lower, p_star)) < (1 - delta) ** 2 + 1e-9
    )


def test_high_degree_stays_accurate():
    degree = fixed_point.least_degree(1e-7, 0.01)
    assert degree > 8000
    for p in (1e-9, 1e-7, 3e-4):
        found = multiplied_out(p, fixed_point.phases(degree, 1e-7))
        assert found == pytest.approx(fixed_point.flag_probability(p, degree, 1e-7), abs=1e-6)


@given(st.lists(st.tuples(thresholds, st.floats(1, 500)), min_size=1, max_size=6), deltas)
def test_shared_delta_keeps_the_promise(clusters, delta):
    stars, costs = zip(*clusters, strict=True)
    degrees = fixed_point.share_delta(stars, costs, delta)
    worst = [
        multiplied_out(p, fixed_point.phases(d, p)) for p, d in zip(stars, degrees, strict=True)
    ]
    assert math.prod(worst) >= (1 - delta) ** 2 - 1e-9
