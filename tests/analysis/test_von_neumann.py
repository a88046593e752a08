"""The entropy from simulated shots in Pauli bases, on states and seeds that the fit never saw."""

import numpy as np
import pytest

from mipt_qsvt.analysis import von_neumann
from tests.analysis.von_neumann_fit import judge, measure, state

RUNS = 400


def measured(eigenvalues, width, runs=RUNS, **options):
    rng = np.random.default_rng(100)
    rho, exact = state(np.array(eigenvalues, float), rng)
    return measure(rho, width, runs, rng, **options), exact


def noise(found):
    """The standard error of the bias."""
    return found["scatter"] / RUNS**0.5


@pytest.mark.parametrize(
    ("eigenvalues", "width", "options"),
    [
        (0.45 ** np.arange(8), 0.1, {}),
        (0.45 ** np.arange(8), 0.2, {"shots_per_draw": 1, "batches": 6}),
        ([1, *[0.006] * 7], 0.03, {}),
    ],
)
def test_the_weights_halve_the_bias_and_lower_the_error(monkeypatch, eigenvalues, width, options):
    runs, exact = measured(eigenvalues, width, **options)
    found = judge(runs, exact)
    monkeypatch.setattr(von_neumann, "WEIGHTS", {})
    plain = judge(runs, exact)
    assert abs(found["bias"]) + 3 * noise(found) < abs(plain["bias"]) / 2
    assert np.hypot(found["bias"], found["scatter"]) < np.hypot(plain["bias"], plain["scatter"])


@pytest.mark.parametrize(
    "eigenvalues",
    [
        [1, 0.01],
        [1, 0, 0, 0],
        [1, *[0.01] * 3],
        [1, *[0] * 7],
        [1, *[0.006] * 7],
        [1, 1, *[0] * 6],
        np.linspace(1, 2, 8),
    ],
)
def test_the_bound_and_the_error_bar_hold(eigenvalues):
    found = judge(*measured(eigenvalues, 0.08))
    assert abs(found["bias"]) < found["bound"] + 3 * noise(found)
    slack = 3 / (2 * RUNS) ** 0.5  # three standard errors of a scatter
    assert 1 - slack < found["stderr"] / found["scatter"] < 1.3 + slack


def test_a_qubit_in_a_known_state_changes_nothing():
    (batches,), _ = measured([1, 0.1, 0.01, 0], 0.1, runs=1)
    values, bound = von_neumann.from_batches(batches)
    padded, padded_bound = von_neumann.from_batches(np.kron(batches, np.diag([0, 1])))
    assert padded == pytest.approx(values) and padded_bound == pytest.approx(bound)


@pytest.mark.parametrize(("diagonal", "exact"), [([0, 1], 0), ([0.25] * 4, 2)])
def test_batches_without_noise_give_the_exact_value(diagonal, exact):
    values, bound = von_neumann.from_batches(np.array([np.diag(diagonal)] * 8))
    assert values == pytest.approx([exact] * 8) and bound == 0


def test_too_much_noise_stays_in_range_and_claims_nothing():
    runs, _ = measured([1, *[0] * 7], 1, runs=20, shots_per_draw=1)
    for values, bound in map(von_neumann.from_batches, runs):
        assert -1e-9 < values.mean() < 3 + 1e-9 and bound == 3
