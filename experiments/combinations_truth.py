"""The right answers for `combinations.py`, from numpy and Cirq alone."""

from dataclasses import dataclass
from functools import cache, reduce

import cirq
import numpy as np

# A circuit is a list of these: a matrix and its qubits, or None and the qubit that is measured.
Step = tuple[np.ndarray | None, tuple[int, ...]]

FAMILY_CIRCUITS = 2000  # their mean has a tenth of the error of a run with 20 circuits
_PAULIS = {name: cirq.unitary(getattr(cirq, name)) for name in "XYZ"}


def brickwork(qubits, depth, rate, rng, scrambled=False) -> list[Step]:
    """If `scrambled`, one layer comes first, and the count of measurements is fixed."""
    steps, measured = [], np.zeros((scrambled + depth, qubits), bool)
    if scrambled:
        count = int(rate * qubits * depth + rng.random())
        measured.flat[qubits + rng.choice(qubits * depth, count, replace=False)] = True
    for layer, fixed in enumerate(measured):
        for i in range(layer % 2, qubits - 1, 2):
            q, r = np.linalg.qr(rng.normal(size=(4, 4)) + 1j * rng.normal(size=(4, 4)))
            steps.append((q * r.diagonal() / abs(r.diagonal()), (i, i + 1)))
        chosen = fixed if scrambled else rng.random(qubits) < rate
        steps += [(None, (i,)) for i in range(qubits) if chosen[i]]
    return steps


def to_cirq(steps):
    return cirq.Circuit(
        cirq.measure(cirq.LineQubit(on[0]), key=f"m{i}")
        if matrix is None
        else cirq.MatrixGate(matrix).on(*map(cirq.LineQubit, on))
        for i, (matrix, on) in enumerate(steps)
    )


def from_cirq(circuit) -> list[Step]:
    def matrix(op):
        if isinstance(op.gate, cirq.ResetChannel):  # of a qubit that has just been measured
            return np.array([[1, 1], [0, 0]])
        return None if cirq.is_measurement(op) else cirq.unitary(op)

    return [(matrix(op), tuple(q.x for q in op.qubits)) for op in circuit.all_operations()]


def _branches(steps, qubits, entangled):
    """sqrt(p) psi for each record that can occur. Axis 0 is the record, and a reference is last."""
    states = np.zeros((1, *(2,) * (qubits + (entangled is not None))), complex)
    states.flat[0] = 1
    if entangled is not None:
        states.flat[[0, 1 + 2 ** (qubits - entangled)]] = 0.5**0.5
    for matrix, on in steps:
        axes, last = [1 + q for q in on], range(-len(on), 0)
        moved = np.moveaxis(states, axes, last)
        if matrix is None:
            moved = np.concatenate([moved * [1, 0], moved * [0, 1]])
            moved = moved[np.linalg.norm(moved.reshape(len(moved), -1), axis=1) > 1e-9]
        else:
            moved = (moved.reshape(-1, len(matrix)) @ matrix.T).reshape(moved.shape)
        states = np.moveaxis(moved, last, axes)
    return states


@dataclass(frozen=True, eq=False)
class Ensemble:
    """Every record of some circuits: its state, its probability, and its circuit's number."""

    states: np.ndarray
    probabilities: np.ndarray
    circuits: np.ndarray

    @classmethod
    def of(cls, circuits, qubits, entangled=None):
        """The qubit `entangled` starts in a Bell pair with a reference."""
        each = [_branches(steps, qubits, entangled) for steps in circuits]
        states = np.concatenate(each)
        norms = np.linalg.norm(states.reshape(len(states), -1), axis=1)
        owners = np.repeat(np.arange(len(each)), list(map(len, each)))
        return cls((states.T / norms).T, norms**2, owners)

    def mean(self, values):
        return float(self.probabilities @ values / self.probabilities.sum())

    def rho(self, region):
        moved = np.moveaxis(self.states, [1 + q for q in region], range(1, 1 + len(region)))
        rows = moved.reshape(len(moved), 2 ** len(region), -1)
        return rows @ rows.conj().swapaxes(1, 2)

    def spectra(self, region):
        return np.maximum(np.linalg.eigvalsh(self.rho(region)), 1e-300)

    def moment(self, region, order):
        return self.mean((self.spectra(region) ** order).sum(axis=1))

    def collision_purity(self, region):
        """Each circuit has its own, and they are averaged."""
        purities, weights = (self.spectra(region) ** 2).sum(axis=1), self.probabilities**2
        sums = np.bincount(self.circuits, weights * purities)
        return float((sums / np.bincount(self.circuits, weights)).mean())

    def renyi2(self, region):
        return self.mean(-np.log2((self.spectra(region) ** 2).sum(axis=1)))

    def von_neumann(self, region):
        x = self.spectra(region)
        return self.mean(-(x * np.log2(x)).sum(axis=1))

    def pauli_moment(self, text, order):
        matrix = reduce(np.kron, (_PAULIS[factor[0]] for factor in text.split()))
        rho = self.rho([int(factor[1:]) for factor in text.split()])
        return self.mean(np.einsum("ab,sba->s", matrix, rho).real ** order)

    def _two_copies(self, region):
        rho = self.rho(region)
        return np.einsum("sab,scd->sacbd", rho, rho).reshape(len(rho), rho[0].size, -1)

    def operator(self, region, matrix):
        """On one copy or on two."""
        rho = self.rho(region) if len(matrix) == 2 ** len(region) else self._two_copies(region)
        return self.mean(np.einsum("ab,sba->s", matrix, rho).real)

    def design_distance(self, region):
        """Each circuit has its own, and they are averaged."""
        size, weighted = 2 ** len(region), (self._two_copies(region).T * self.probabilities).T
        means = np.add.reduceat(weighted, np.unique(self.circuits, return_index=True)[1])
        swap = np.eye(size**2)[np.arange(size**2).reshape(size, size).T.ravel()]
        haar = (np.eye(size**2) + swap) / (size * (size + 1))
        return float((abs(means - haar) ** 2).sum(axis=(1, 2)).mean())

    def least_input_probability(self):
        """Of any record, for any state of the entangled qubit."""
        return float((2 * self.spectra([self.states.ndim - 2]).T * self.probabilities).min())

    def fidelity(self, decoder):
        """The closed forms, in the eigenvalues x of the reference's state."""
        x = self.spectra([self.states.ndim - 2])
        if decoder.get("degree") == 1:
            return self.mean(1 / (2 * (x**2).sum(axis=1)))
        return self.mean(np.sqrt(x).sum(axis=1) ** 2 / 2) if decoder["method"] == "petz" else 1.0


@cache
def family(qubits, depth, rate, entangled, scrambled):
    rng = np.random.default_rng(0)
    circuits = [brickwork(qubits, depth, rate, rng, scrambled) for _ in range(FAMILY_CIRCUITS)]
    return Ensemble.of(circuits, qubits, entangled)


def _information(entropy, a, b, c=None):
    if c is None:
        return entropy(a) + entropy(b) - entropy(a + b)
    return (
        _information(entropy, a, b) + _information(entropy, a, c) - _information(entropy, a, b + c)
    )


def value(ensemble, name, subsystem, spec):
    """Of the summary's row with this observable and subsystem."""
    if name.startswith("pauli_moment"):
        return ensemble.pauli_moment(subsystem, int(name[-1]))
    subsystem = subsystem.replace("reference", str(ensemble.states.ndim - 2))
    regions = [list(map(int, text.split())) for text in subsystem.split("|")]
    if name.endswith("information"):
        entropy = ensemble.von_neumann if name.startswith("von_neumann") else ensemble.renyi2
        return _information(entropy, *regions)
    (region,) = regions
    return {
        "purity": lambda: ensemble.moment(region, 2),
        "renyi2_of_mean_purity": lambda: -np.log2(ensemble.moment(region, 2)),
        "collision_purity": lambda: ensemble.collision_purity(region),
        "mean_renyi2": lambda: ensemble.renyi2(region),
        "von_neumann": lambda: ensemble.von_neumann(region),
        "moment3": lambda: ensemble.moment(region, 3),
        "moment4": lambda: ensemble.moment(region, 4),
        "design_distance": lambda: ensemble.design_distance(region),
        "operator": lambda: ensemble.operator(region, spec["observable"]["operator"]),
        "teleportation_fidelity": lambda: ensemble.fidelity(spec["teleportation"]),
    }[name]()
