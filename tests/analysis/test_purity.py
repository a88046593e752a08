import cirq
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mipt_qsvt as mq
from mipt_qsvt.analysis import ensemble, means, purity


@pytest.mark.parametrize("shape", [(6, 40, 1), (5, 60, 4), (3, 12, 11), (2, 9, 30)])
def test_agrees_with_cirq(shape):
    bits = (np.random.default_rng(1).random(shape) < 0.1 / shape[2]).astype(np.int8)
    entropy = cirq.qis.entropy.process_renyi_entropy_from_bitstrings(bits)
    assert mq.randomized_purity(bits).value == pytest.approx(2**-entropy)


@given(st.integers(0, 99), st.integers(2, 12), st.integers(0, 9))
def test_only_pairs_of_flagged_shots_count(seed, shots, width):
    rng = np.random.default_rng(seed)
    bits, flagged = (
        rng.integers(2, size=(4, shots, width), dtype=np.uint8),
        rng.random((4, shots)) < 0.6,
    )
    expected = []
    for rows, kept in zip(bits, flagged, strict=True):
        pairs = [
            2.0**width * (-2.0) ** -int((s != t).sum())
            for i, s in enumerate(rows[kept])
            for t in rows[kept][:i]
        ]
        expected.append(np.mean(pairs) if pairs else np.nan)
    np.testing.assert_allclose(purity.setting_purities(bits, flagged), expected, atol=1e-9)


def test_the_error_matches_the_scatter():
    # One qubit with a Bloch vector of length 0.6, along random axes.
    rng, runs = np.random.default_rng(2), 1000
    ones = (1 + 0.6 * rng.uniform(-1, 1, (runs, 30, 1, 1))) / 2
    found = [mq.randomized_purity(bits) for bits in rng.random((runs, 30, 10, 1)) < ones]
    values, errors = np.array([(each.value, each.stderr) for each in found]).T
    assert abs(values.mean() - 0.68) < 4 * values.std() / np.sqrt(runs)
    assert np.mean(errors**2) / values.var() == pytest.approx(1, abs=4 * np.sqrt(2 / runs))


def test_repeated_draws_share_their_noise():
    rng, runs = np.random.default_rng(3), 4000
    truth, noise, found = np.array([0.4, 0.5, 0.9]), np.array([0.1, 0.05, 0.2]), []
    for _ in range(runs):
        draws = rng.multinomial(20, [0.6, 0.3, 0.1])
        found.append(means.over_draws(draws, rng.normal(truth, noise), noise**2, np.full(3, 50)))
    values, variances = np.array([(mean.value, mean.variance) for mean in found]).T
    assert variances.mean() / values.var() == pytest.approx(1, abs=4 * np.sqrt(2 / runs))


def test_the_logarithms_bias_is_removed():
    noisy = np.random.default_rng(4).normal(0.25, 0.03, 40_000)
    corrected = ensemble._entropy(noisy, 0.03**2, 8)[0]
    bound = 4 * corrected.std() / np.sqrt(len(noisy))
    assert abs(corrected.mean() - 2) < bound < abs(-np.log2(noisy).mean() - 2)


def test_one_setting_gives_no_error_bar():
    assert np.isnan(mq.randomized_purity([[[0], [0]]]).stderr)


@pytest.mark.parametrize(
    "bits",
    [[[0, 1]], [[[0]]], [[[0], [2]]], [[[0], [np.nan]]], [[["0"], ["1"]]], [[[0]], [[0], [1]]]],
)
def test_bad_bits_are_refused(bits):
    with pytest.raises(mq.InputError, match="bits must"):
        mq.randomized_purity(bits)
