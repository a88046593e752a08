"""Each of the paper's bounds, on random spectra."""

import cirq
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import unitary_group

import mipt_qsvt as mq
from mipt_qsvt import theory
from mipt_qsvt.qsvt import fixed_point

spectra = st.lists(st.floats(1e-6, 1), min_size=1, max_size=32).map(np.array)
fractions, seeds = st.floats(0.001, 0.9), st.integers(0, 2**32 - 1)
SLACK = 1e-9


@given(spectra, fractions, seeds)
def test_a_relative_error_delta_costs_delta_squared(p, delta, seed):
    errors = 1 + delta * np.random.default_rng(seed).choice([-1, 1], len(p))
    assert theory.post_selection(p, lambda x: x * errors / 2).fidelity >= 1 - delta**2 - SLACK
    assert theory.decoding(p, lambda x: errors / x / 2000).fidelity >= 1 - delta**2 - SLACK


@given(spectra, seeds)
def test_no_function_passes_uhlmann_and_the_sign_reaches_it(p, seed):
    values, best = np.random.default_rng(seed).random(len(p)), theory.uhlmann_fidelity(p)
    for task in (theory.post_selection, theory.decoding):
        assert task(p, lambda _: values).overall <= best + SLACK
        assert task(p, np.sign).overall == pytest.approx(best)


@given(st.lists(st.floats(1e-6, 1), min_size=2, max_size=4).map(np.array), seeds, fractions)
def test_no_channel_passes_uhlmann(p, seed, strength):
    size, marginal = len(p), p / p.sum()
    assert theory.uhlmann_fidelity(p) == pytest.approx(
        cirq.fidelity(np.diag(marginal), np.eye(size) / size, qid_shape=(size,))
    )
    # Channels near the best one, the identity, test the bound where it is tight.
    random = unitary_group.rvs(3 * size, random_state=seed)[:, :size]
    left, _, right = np.linalg.svd(np.eye(3 * size, size) + strength * random, full_matrices=False)
    kraus = (left @ right).reshape(3, size, size)
    fidelity = (np.abs(np.einsum("kaa,a->k", kraus, np.sqrt(marginal / size))) ** 2).sum()
    assert fidelity <= theory.uhlmann_fidelity(p) + SLACK


@given(spectra, fractions)
def test_the_tail_bounds(p, infidelity):
    p_star, least = theory.tail_bound(p, infidelity, "post_selection")
    a = np.sqrt(p_star)
    for f in (lambda x: (x <= a) * x / a, theory.ideal_linear(p_star)):
        found = theory.post_selection(p, f)
        assert found.fidelity >= 1 - infidelity - SLACK and found.success >= least - SLACK
    p_star, least = theory.tail_bound(p, infidelity, "decoding")
    b = np.sqrt(p_star)
    for f in (lambda x: (x >= b) * b / x, theory.ideal_inverse(p_star)):
        found = theory.decoding(p, f)
        assert found.fidelity >= 1 - infidelity - SLACK and found.success >= least - SLACK


@given(spectra, fractions, st.floats(0, 1))
def test_an_approximate_code_decodes_often(p, infidelity, spread):
    p = (1 - spread + spread * p) / 2
    p_star, _ = theory.tail_bound(p, infidelity, "decoding")
    found = theory.decoding(p, theory.ideal_inverse(p_star))
    assert found.success >= theory.approximate_code_bound(p, infidelity) - SLACK
    assert theory.approximate_code_bound([0.45, 0.55], 0.1) == pytest.approx(0.45)


@given(st.floats(-7, -0.1), st.floats(0.001, 0.3))
def test_no_sequence_beats_the_query_bound_and_grover_comes_close(size, infidelity):
    p = 10**size
    bound = theory.query_lower_bound(p, infidelity)
    assert fixed_point.least_degree(p, 1 - np.sqrt(1 - infidelity)) // 2 >= bound
    grover = max(0, np.ceil((np.arcsin(np.sqrt(1 - infidelity)) / np.arcsin(np.sqrt(p)) - 1) / 2))
    assert bound <= grover <= 2.3 * bound + 2


@settings(max_examples=12)
@given(st.lists(st.floats(0.02, 1), min_size=2, max_size=16).map(np.array), st.floats(0.3, 1))
def test_real_polynomials_reach_the_fidelity_at_the_chosen_threshold(p, fidelity):
    for name, task, polynomial in (
        ("post_selection", theory.post_selection, mq.linear_polynomial),
        ("decoding", theory.decoding, mq.inverse_polynomial),
    ):
        p_star = theory.threshold(p, fidelity, name)
        assert task(p, polynomial(p_star)).fidelity >= fidelity - 0.01**2 - SLACK


def test_giving_up_a_little_fidelity_moves_the_threshold():
    p = [1e-4, *[0.01] * 198, 0.1]
    assert [theory.threshold(p, f, "decoding") for f in (1, 0.99)] == [1e-4, 0.01]
    assert [theory.threshold(p, f, "post_selection") for f in (1, 0.95)] == [0.1, 0.01]


def test_bad_spectra_are_named():
    with pytest.raises(mq.InputError, match=r"rank 1 of 2.*0\.5"):
        theory.threshold([0, 0.3], 0.9, "decoding")
    for bad in ([], [0, 0], [2.0], [np.nan], "text"):
        with pytest.raises(mq.InputError, match="spectrum"):
            theory.uhlmann_fidelity(bad)


@pytest.mark.parametrize(
    ("arguments", "name"),
    [((1.5, 3, 0.1), "p "), ((0.5, 4, 0.1), "degree"), ((0.5, 3, 0), "p_star")],
)
def test_the_flag_probability_names_a_bad_argument(arguments, name):
    with pytest.raises(mq.InputError, match=f"^{name}"):
        theory.flag_probability(*arguments)
