"""Fits the weights in analysis/von_neumann.py, and judges them on other states and seeds.

python -m tests.analysis.von_neumann_fit
"""

from functools import cache, reduce
from itertools import product

import numpy as np
import pandas as pd
from scipy.stats import entropy, unitary_group

from mipt_qsvt.analysis import von_neumann

KETS = np.array([[[1, 0], [0, 1]], [[1, 1], [1, -1]], [[1, 1j], [1, -1j]]])
KETS = KETS / np.linalg.norm(KETS, axis=2, keepdims=True)
PROJECTORS = np.einsum("soa,sob->soab", KETS, KETS.conj())
KINDS = ["pure", "flat", "haar", "geometric", "depolarised", "near mixed", "product", "sparse"]
# How much more a squared bias counts than a variance, which averages out over records.
BIAS_WEIGHT = {2: 40, 3: 15}


def spectrum(kind, qubits, rng):
    size, index = 2**qubits, np.arange(2**qubits)
    match kind:
        case "pure":
            return index == 0
        case "flat":
            return index < rng.integers(2, size + 1)
        case "haar":
            block = rng.normal(size=(size, 2 ** rng.integers(1, 6), 2)) @ [1, 1j]
            return np.linalg.eigvalsh(block @ block.conj().T).clip(0)
        case "geometric":
            return rng.uniform(0.02, 0.8) ** index
        case "depolarised":
            large = rng.gamma(2, size=size) * (index <= rng.integers(size // 2))
            return large / large.sum() + 10 ** rng.uniform(-2, 0) / size
        case "near mixed":
            return rng.uniform(0.8, 1.2, size)
        case "product":
            smaller = rng.choice([0, 1, *10 ** rng.uniform([-2.5, -1], 0)], qubits)
            return reduce(np.kron, ([1, one] for one in smaller))
    return rng.dirichlet(np.full(size, rng.choice([0.1, 0.3])))


def state(eigenvalues, rng, *, diagonal=False):
    """A density matrix, and its entropy. The noise is least uniform for a diagonal one."""
    values, size = eigenvalues / eigenvalues.sum(), len(eigenvalues)
    turn = np.eye(size) if diagonal else unitary_group.rvs(size, random_state=rng)
    return (turn * values) @ turn.conj().T, entropy(values, base=2)


@cache
def tables(qubits):
    """[setting, outcome, row, column]: the projectors, and the shadows."""
    settings, outcomes = (list(product(range(n), repeat=qubits)) for n in (3, 2))
    return [
        np.array([[reduce(np.kron, one[s, o]) for o in outcomes] for s in settings])
        for one in (PROJECTORS, 3 * PROJECTORS - np.eye(2))
    ]


def measure(rho, width, runs, rng, *, batches=12, shots_per_draw=0):
    """[run, batch, row, column], from enough shots in Pauli bases for about this width.

    With `shots_per_draw` the settings are drawn at random, and otherwise each has equal shots.
    """
    qubits = len(rho).bit_length() - 1
    projectors, shadows = tables(qubits)
    chances = np.einsum("soab,ba->so", projectors, rho).real.clip(0)
    settings, each = 3**qubits, 4 * 2.5**qubits / width**2 / batches
    shots = np.full((runs, batches, settings), max(1, round(each / settings)))
    if shots_per_draw:
        draws = round(each * (1 + shots_per_draw / 8) / shots_per_draw) + 1
        shots = shots_per_draw * rng.multinomial(draws, [1 / settings] * settings, (runs, batches))
    counts = rng.multinomial(shots, chances / chances.sum(axis=1, keepdims=True))
    return np.tensordot(counts / shots[0, 0].sum(), shadows, 2)


def cases(qubits, count, runs, seed):
    """Each state's kind, its entropy, and its batches in several runs."""
    rng = np.random.default_rng(seed)
    for kind in KINDS * (count // len(KINDS)):
        diagonal = rng.random() < (0.7 if kind == "product" else 0.1)
        rho, exact = state(spectrum(kind, qubits, rng), rng, diagonal=diagonal)
        width = np.exp(rng.uniform(np.log(0.015), np.log(0.33)))
        options = {
            "batches": rng.choice([12] * 7 + [6]),
            "shots_per_draw": rng.choice([0, 0, 1, 16]),
        }
        yield kind, exact, measure(rho, width, runs, rng, **options)


def fit(qubits, seed=0):
    """Least squares over states, of the weighted squared bias plus the variance, in widths."""
    gram = 0
    for _, exact, runs in cases(qubits, 1200, 100, seed):
        widths = von_neumann.noise_width(runs)
        terms = von_neumann.terms(von_neumann.jackknife_spectra(runs), widths)
        terms = von_neumann.estimated_terms(terms)
        terms[:, 0] -= exact
        mean, covariance = terms.mean(axis=0), np.cov(terms.T)
        squared_bias = np.outer(mean, mean) - covariance / len(runs)
        gram += (BIAS_WEIGHT[qubits] * squared_bias + covariance) / widths.mean() ** 2
    # A ridge keeps terms that nearly cancel from growing large.
    return -np.linalg.solve(gram[1:, 1:] + 0.05 * np.eye(len(gram) - 1), gram[1:, 0])


def judge(runs, exact, estimator=von_neumann.from_batches):
    values, bounds = map(np.array, zip(*map(estimator, runs), strict=True))
    errors = values.mean(axis=1) - exact
    return {
        "bias": errors.mean(),
        "scatter": errors.std(ddof=1),
        "stderr": np.sqrt(values.var(axis=1, ddof=1).mean() / values.shape[1]),
        "bound": bounds.mean(),
    }


def main():
    for qubits in BIAS_WEIGHT:
        print(f"{2**qubits}: {fit(qubits).round(4).tolist()}")
        rows = []
        for kind, exact, runs in cases(qubits, 160, 400, seed=1):
            found = pd.Series(judge(runs, exact)) / von_neumann.noise_width(runs).mean()
            rows.append(found.rename(kind))
        print("With the package's weights, the root mean squares over states, in widths:")
        print((pd.DataFrame(rows) ** 2).groupby(level=0).mean().pow(0.5).round(2))


if __name__ == "__main__":
    main()
