"""Decodes the four-qubit amplitude-damping code (Leung et al., arXiv:quant-ph/9704002).

Each qubit decays into an ancilla that is then measured, so the record says which ones jumped. With
no jump the code is only approximate: |0000> + |1111> shrinks a little less than |0011> + |1100>.

python experiments/damping_code.py    # writes data/damping_code.csv and docs/damping_code.png
"""

from pathlib import Path

import cirq
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import mipt_qsvt as mq
from mipt_qsvt import theory

ROOT = Path(__file__).parent.parent
CODE, BATH, REFERENCE = cirq.LineQubit.range(4), cirq.LineQubit.range(4, 8), cirq.NamedQubit("R")
MESSAGE = CODE[2]


def damped_code(gamma):
    a, b, c, d = CODE
    circuit = cirq.Circuit(cirq.H(a), cirq.CNOT(a, b), cirq.CNOT(a, c), cirq.CNOT(c, d))
    for qubit, ancilla in zip(CODE, BATH, strict=True):
        decay = cirq.ry(2 * np.arcsin(np.sqrt(gamma))).on(ancilla).controlled_by(qubit)
        circuit.append([decay, cirq.CNOT(ancilla, qubit)])
    return circuit


def decoded(gamma, record, method):
    """Simulates the code, the record and the decoder, gate by gate."""
    unitary = damped_code(gamma)
    hybrid = mq.HybridCircuit.from_cirq(unitary + cirq.measure(*BATH))
    p = theory.spectrum(hybrid, record, MESSAGE)
    dec = mq.decoder(
        hybrid, record, message=MESSAGE, p_star=p.min(), p_max=p.max(), method=method, delta=1e-3
    )
    circuit = cirq.Circuit(cirq.H(REFERENCE), cirq.CNOT(REFERENCE, MESSAGE), unitary, dec.circuit)
    circuit.append([cirq.CNOT(REFERENCE, *dec.outputs), cirq.H(REFERENCE)])
    order = [*dec.flag, REFERENCE, *dec.outputs]  # the flag includes the record
    state = circuit.final_state_vector(
        qubit_order=cirq.QubitOrder.explicit(order, cirq.QubitOrder.DEFAULT)
    )
    kept = state.reshape(2 ** len(dec.flag), 4, -1)[cirq.big_endian_bits_to_int(dec.flag.values())]
    weights = (np.abs(kept) ** 2).sum(axis=1)
    return {
        "gamma": gamma,
        "record": record,
        "method": method,
        "success": weights.sum() / p.mean(),
        "infidelity": weights[1:].sum() / weights.sum(),
        "uhlmann_infidelity": 1 - theory.uhlmann_fidelity(p),
    }


if __name__ == "__main__":
    rows = pd.DataFrame(
        decoded(gamma, record, method)
        for record in ("0000", "1000")
        for method in ("pseudoinverse", "petz")
        for gamma in (0.05, 0.1, 0.2, 0.3, 0.4, 0.5)
    )
    rows.to_csv(ROOT / "data/damping_code.csv", index=False, float_format="%.4g")
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    for (record, method), part in rows.groupby(["record", "method"]):
        label = f"{method}, {'one jump' if '1' in record else 'no jump'}"
        left.semilogy(part["gamma"], part["infidelity"].clip(lower=1e-8), "o", label=label)
        right.plot(part["gamma"], part["success"], "o-")
        if method == "petz":
            left.semilogy(
                part["gamma"],
                part["uhlmann_infidelity"],
                "k:",
                label="best channel" * ("1" in record),
            )
    left.set(xlabel="damping", ylabel="infidelity")
    right.set(xlabel="damping", ylabel="success probability", ylim=(0, 1.05))
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(ROOT / "docs/damping_code.png", dpi=100)
    print(rows.to_string(index=False))
