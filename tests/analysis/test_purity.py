import cirq
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mipt_qsvt as mq
from mipt_qsvt.analysis import purity
from mipt_qsvt.analysis.counts import tallied


@pytest.mark.parametrize("shape", [(6, 40, 1), (5, 60, 4), (3, 12, 11), (2, 9, 30)])
def test_agrees_with_cirq(shape):
    bits = (np.random.default_rng(1).random(shape) < 0.1 / shape[2]).astype(np.int8)
    entropy = cirq.qis.entropy.process_renyi_entropy_from_bitstrings(bits)
    assert mq.randomized_purity(bits).value == pytest.approx(2**-entropy)


@given(st.integers(0, 99), st.integers(2, 12), st.integers(0, 14), st.booleans())
def test_every_pair_of_different_shots_counts(seed, shots, width, two_runs):
    """Up to 11 qubits go by a histogram, and more by pairs."""
    rng = np.random.default_rng(seed)
    bits = (rng.random((4, shots, width)) < 0.1).astype(np.uint8)
    second = (rng.random((4, shots)) < 0.5) * two_runs
    expected = [
        sum(
            2.0**width * (-2.0) ** -int((rows[i] != rows[j]).sum())
            for i in np.flatnonzero(~run)
            for j in np.flatnonzero(run if two_runs else ~run)
            if i != j
        )
        for rows, run in zip(bits, second, strict=True)
    ]
    row, cells, count = tallied(
        2 * np.arange(4).repeat(shots) + second.ravel(), bits.reshape(4 * shots, width)
    )
    left, right = count * (1 - row % 2), count * (row % 2) if two_runs else None
    kernels = np.broadcast_to(purity.KERNEL, (width, 2, 2))
    found = purity.pair_sums(row // 2, 4, cells, left, right, kernels)
    np.testing.assert_allclose(found, expected, atol=1e-6)


def test_the_error_matches_the_scatter():
    # One qubit with a Bloch vector of length 0.6, along random axes.
    rng, runs = np.random.default_rng(2), 1000
    ones = (1 + 0.6 * rng.uniform(-1, 1, (runs, 30, 1, 1))) / 2
    found = [mq.randomized_purity(bits) for bits in rng.random((runs, 30, 10, 1)) < ones]
    values, errors = np.array([(each.value, each.stderr) for each in found]).T
    assert abs(values.mean() - 0.68) < 4 * values.std() / np.sqrt(runs)
    assert np.mean(errors**2) / values.var() == pytest.approx(1, abs=4 * np.sqrt(2 / runs))


def test_one_setting_gives_no_error_bar():
    assert np.isnan(mq.randomized_purity([[[0], [0]]]).stderr)


@pytest.mark.parametrize(
    "bits",
    [[[0, 1]], [[[0]]], [[[0], [2]]], [[[0], [np.nan]]], [[["0"], ["1"]]], [[[0]], [[0], [1]]]],
)
def test_bad_bits_are_refused(bits):
    with pytest.raises(mq.InputError, match="bits must"):
        mq.randomized_purity(bits)
