import math

import numpy as np
import pytest

from mipt_qsvt.analysis.noise_model import doubt, zero_noise

LEVELS, ROOM, EXACT = np.arange(1, 4), 0.875, np.zeros((3, 3))


def exponential(y):
    return y[0] * math.sqrt(y[0] / y[2])


def parabola(y):
    return y[0] ** 3 * y[2] / y[1] ** 3


def two_rates(noise):
    """0.2 without noise."""
    return 0.1 * (np.exp(-0.45 * noise * LEVELS) + np.exp(-noise * LEVELS))


@pytest.mark.parametrize("rate", [0, 0.1, 1])
def test_an_exponential_is_extrapolated_exactly(rate):
    excess = 0.4 * np.exp(-rate * LEVELS)
    assert zero_noise(excess, EXACT, ROOM)[0] == pytest.approx(0.4)
    assert doubt(excess, EXACT, ROOM) is None


def test_clear_curvature_follows_the_parabola():
    value, error = zero_noise(y := two_rates(1), 1e-10 * np.eye(3), ROOM)
    assert value == pytest.approx(parabola(y), rel=0.005)
    assert abs(value - 0.2) < min(error, abs(exponential(y) - 0.2) / 3)


def test_curvature_that_is_lost_in_shot_noise_is_left_out():
    y = two_rates(1)
    value, _ = zero_noise(y, 0.03**2 * np.eye(3), ROOM)
    assert 0 < value - exponential(y) < 0.2 * (parabola(y) - exponential(y))


def test_an_overlap_that_a_coherent_error_lowered_does_little_harm_at_weak_noise():
    y = 0.4 * np.exp(-0.15 * LEVELS) * [1, 0.96, 1]
    assert parabola(y) > 0.45 and zero_noise(y, EXACT, ROOM)[0] == pytest.approx(0.4, abs=0.002)


def test_the_error_grows_with_the_noise_and_with_the_curvature():
    none, weak, strong = (zero_noise(two_rates(n), EXACT, ROOM)[1] for n in (0, 0.3, 1))
    bent = zero_noise(two_rates(1) * [1, 0.85, 1], EXACT, ROOM)[1]
    assert none == pytest.approx(0) and 0 < weak < strong < bent


def test_an_overlap_that_a_coherent_error_lowered_widens_the_error():
    level = 0.4 * np.ones(3)  # as if the coherent error had made up for the decay
    assert zero_noise(level * [1, 0.8, 1], EXACT, ROOM)[1] > 0.02
    assert zero_noise(level * [1, 0.8, 1], 0.1**2 * np.eye(3), ROOM)[1] < 0.002  # only shot noise


def test_the_value_is_smooth_where_the_gap_changes_sign():
    steps = np.linspace(-0.3, 0.3, 601)
    y = 0.3 * np.exp(-0.6 * LEVELS)
    values = [zero_noise(y * [1, math.exp(x), 1], 1e-6 * np.eye(3), ROOM)[0] for x in steps]
    slopes = np.diff(values)
    assert np.abs(np.diff(slopes)).max() < 0.05 * np.abs(slopes).max()


@pytest.mark.parametrize(
    ("excess", "stderr", "reason"),
    [
        ([0.04, 0.02, 0.01], 0.02, "floor"),
        ([-0.001, 0.001, 0.002], 0, "floor"),
        ([0.011, 0.011, 0.012], 0.001, "floor"),
        ([0.3, 0.05, 0.008], 0.0001, "too weak"),
        ([0.3, 0.05, -0.001], 0.001, "too weak"),
        ([0.04, 0.012, 0.005], 0.004, "too weak"),
        ([0.1, 0.12, 0.15], 0.001, "above 1"),
    ],
)
def test_a_doubtful_value_has_its_reason(excess, stderr, reason):
    assert reason in doubt(np.array(excess), stderr**2 * np.eye(3), ROOM)


def test_a_small_excess_that_falls_with_the_noise_is_mitigated():
    assert doubt(np.array([0.02, 0.01, 0.005]), 1e-8 * np.eye(3), ROOM) is None


def test_there_is_no_value_without_an_excess():
    assert np.isnan(zero_noise(np.array([0.1, 0.01, -0.001]), EXACT, ROOM)).all()
