import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.polynomial import Chebyshev, Polynomial

import mipt_qsvt as mq
from mipt_qsvt.qsvt import phases

EVERYWHERE = np.sin(np.linspace(-np.pi / 2, np.pi / 2, 200_001))
TABLE = [
    (1.0, 0.01, 45, 53),
    (0.9, 0.01, 19, 27),
    (0.9, 1e-3, 37, 55),
    (0.8, 0.01, 11, 27),
    (0.8, 1e-3, 23, 47),
]


def multiplied_out(angles, x):
    signal, total = np.array([[x, np.sqrt(1 - x * x)], [np.sqrt(1 - x * x), -x]]), np.eye(2)
    for angle in angles:
        total = np.diag(np.exp([1j * angle, -1j * angle])) @ signal @ total
    return total[0, 0].real


@pytest.mark.parametrize(("headroom", "delta", "linear", "inverse"), TABLE)
def test_degrees_are_near_the_least(headroom, delta, linear, inverse):
    assert mq.linear_polynomial(0.04, delta, headroom=headroom).degree() <= 1.25 * linear
    assert mq.inverse_polynomial(0.04, delta, headroom=headroom).degree() <= 1.1 * inverse


def test_sign_degrees_are_near_the_least():
    cases = (1 / 16, 0.01), (1 / 64, 0.01), (1 / 256, 1e-3)
    assert [mq.sign_polynomial(*case).degree() for case in cases] == [17, 35, 103]
    # Degrees go as 1 / sqrt(p_star), also where they are found another way.
    assert mq.sign_polynomial(1 / 6400, 0.01).degree() < 1.15 * 350
    assert mq.linear_polynomial(4e-6, 0.01).degree() < 1.25 * 1900
    assert mq.inverse_polynomial(4e-6, 0.01).degree() < 1.2 * 2700


@settings(max_examples=15)
@given(st.floats(-4.5, 0), st.floats(-3, -0.5), st.sampled_from([0.5, 0.8, 0.9]))
def test_errors_are_multiplicative_and_nothing_exceeds_one(size, accuracy, c):
    p_star, delta = 10**size, 10**accuracy
    a = p_star**0.5
    below, above = a * np.geomspace(1e-4, 1, 2000), np.geomspace(a, 1, 20_000)
    for polynomial, x, target in (
        (mq.sign_polynomial(p_star, delta), above, 1),
        (mq.linear_polynomial(p_star, delta, headroom=c), below, c * below / a),
        (mq.inverse_polynomial(p_star, delta, headroom=c), above, c * a / above),
    ):
        assert np.abs(polynomial(x) / target - 1).max() <= delta * (1 + 1e-4)
        assert np.abs(polynomial(EVERYWHERE[::8])).max() <= 1
        assert not polynomial.coef[::2].any()
        angles = mq.qsvt_phases(polynomial)
        assert multiplied_out(angles, a) == pytest.approx(polynomial(a), abs=1e-10)


@pytest.mark.parametrize("p_star", [0.2, 0.01, 1.4e-3, 7e-4, 1e-5])
def test_the_linear_polynomial_keeps_its_sign_beyond_the_threshold(p_star):
    a = p_star**0.5
    assert mq.linear_polynomial(p_star)(np.linspace(a, min(1, 20 * a), 5000)).min() > 0


def test_p_max_lowers_the_degree_and_degree_overrides_delta():
    narrow, x = mq.inverse_polynomial(0.04, p_max=0.1), np.linspace(0.2, 0.1**0.5, 500)
    assert narrow.degree() < 0.7 * mq.inverse_polynomial(0.04).degree()
    assert np.abs(narrow(x) * x / 0.18 - 1).max() <= 0.01 and np.abs(narrow(EVERYWHERE)).max() <= 1
    for make in (mq.sign_polynomial, mq.linear_polynomial, mq.inverse_polynomial):
        assert make(0.01, degree=9).degree() == 9
        assert 900 < make(2e-5, degree=1001).degree() <= 1001


def test_grover_is_the_sine_of_a_multiple():
    assert mq.grover_polynomial(7)(np.sin(0.1)) == pytest.approx(np.sin(0.7))
    assert multiplied_out(mq.qsvt_phases(mq.grover_polynomial(7)), np.sin(0.1)) == pytest.approx(
        np.sin(0.7)
    )


def test_phases_are_repeatable_and_checked(monkeypatch):
    polynomial = mq.inverse_polynomial(0.02)
    first = mq.qsvt_phases(polynomial)
    phases._phases.cache_clear()
    assert np.array_equal(first, mq.qsvt_phases(polynomial))
    phases._phases.cache_clear()
    solve = phases._solve
    monkeypatch.setattr(phases, "_solve", lambda laurent: solve(laurent) + 1e-9)
    with pytest.raises(ArithmeticError, match="miss their polynomial"):
        mq.qsvt_phases(polynomial)


@pytest.mark.parametrize(
    ("polynomial", "message"),
    [
        ([0, 1], "numpy.polynomial series"),
        (Polynomial([0.1, 0.5]), "must be odd"),
        (Polynomial([0, 0.5j]), "real"),
        (Polynomial([0, np.nan]), "real"),
        (Polynomial([0, 2.5982, 0, -2.5982]), r"reaches 1\.00004"),  # between the ends
        (Chebyshev.basis(30_001), "limit is 20,001"),
    ],
    ids=range(6),
)
def test_bad_polynomials_are_refused(polynomial, message):
    with pytest.raises(mq.InputError, match=message):
        mq.qsvt_phases(polynomial)
