import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mipt_qsvt.analysis import uncertain
from mipt_qsvt.analysis.averages import Draws, mean_over, mean_over_circuits
from mipt_qsvt.analysis.observables import renyi2
from mipt_qsvt.analysis.uncertain import CALIBRATION, DRAWS, SHOTS, Part, Source, Uncertain

OWN, SHARED = Source(SHOTS, "own"), Source(CALIBRATION, "all", shared=True)


def assert_honest(found):
    values, variances = np.array([(mean.value, mean.variance()) for mean in found]).T
    assert variances.mean() / values.var() == pytest.approx(1, abs=4 * np.sqrt(2 / len(found)))


@pytest.mark.parametrize("source", [OWN, SHARED])
def test_repeated_draws_share_their_noise(source):
    rng, found = np.random.default_rng(3), []
    truth, noise = np.array([0.4, 0.5, 0.9]), np.array([0.1, 0.05, 0.2])
    for _ in range(4000):
        draws = Draws(Source(DRAWS, ""), rng.multinomial(20, [0.6, 0.3, 0.1]).astype(float))
        values = truth + noise * rng.normal(size=1 if source.shared else 3)
        found.append(mean_over(Uncertain(values, {source: Part(noise[:, None], 50)}), draws))
    assert_honest(found)


def test_a_calibration_that_circuits_share_does_not_average_away():
    rng, found = np.random.default_rng(5), []
    for offset in rng.normal(0, 0.05, 2000):
        values = rng.normal(0.7, 0.1, 10) + offset
        circuits = [Uncertain(x, {SHARED: Part(np.array([0.05]))}) for x in values]
        found.append(mean_over_circuits(circuits, alike=False))
    assert_honest(found)


def test_the_logarithms_bias_is_removed():
    noisy = np.random.default_rng(4).normal(0.25, 0.03, 40_000)
    corrected = renyi2(Uncertain(noisy, {OWN: Part(np.full((len(noisy), 1), 0.03))}), 8).value
    bound = 4 * corrected.std() / np.sqrt(len(noisy))
    assert abs(corrected.mean() - 2) < bound < abs(-np.log2(noisy).mean() - 2)


def test_a_ratio_of_means_of_the_same_draws_has_the_error_of_a_jackknife():
    x = np.random.default_rng(6).normal(2, 0.3, 400)
    y, draws = x**2, Draws(Source(DRAWS, ""), np.ones(400))
    ratio = uncertain.propagated(np.divide, *(mean_over(Uncertain(v), draws) for v in (y, x)))
    left_out = (y.sum() - y) / (x.sum() - x)
    assert ratio.variance() == pytest.approx(399 * left_out.var(), rel=0.01)


@given(st.integers(0, 2**31), st.integers(1, 4))
def test_compacting_keeps_every_covariance(seed, count):
    errors = np.random.default_rng(seed).normal(size=(count, 100))
    small = uncertain.compacted([Uncertain(0.0, {OWN: Part(row)}) for row in errors])
    assert np.allclose(uncertain.covariance(small), errors @ errors.T)
    assert len(small[0].parts[OWN].errors) == count


def test_numbers_that_count_one_source_differently_are_compacted_apart():
    """As a raw value and a corrected one do, when only some of many drawn records are measured."""
    rng, source = np.random.default_rng(0), Source(DRAWS, "records")
    numbers = [Uncertain(1.0, {source: Part(rng.normal(size=size))}) for size in (12, 300, 300)]
    small = uncertain.compacted(numbers)
    assert [len(one.parts[source].errors) for one in small] == [12, 2, 2]
    assert uncertain.covariance(small[1:]) == pytest.approx(uncertain.covariance(numbers[1:]))
