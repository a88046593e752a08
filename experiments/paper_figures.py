"""The paper's two fidelity figures, with points from real polynomials and from circuits.

python experiments/paper_figures.py    # writes data/paper_figures.csv and docs/paper_figures.png
"""

from pathlib import Path

import cirq
import numpy as np
import pandas as pd
import qsimcirq
from matplotlib.figure import Figure

import mipt_qsvt as mq
from mipt_qsvt import theory

ROOT = Path(__file__).parent.parent
TASKS = {
    "post-selection": (theory.post_selection, theory.ideal_linear, mq.linear_polynomial),
    "decoding": (theory.decoding, theory.ideal_inverse, mq.inverse_polynomial),
}


def haar_spectrum(measured, qubits=14, mixed=7):
    """Only the columns of the unitary that the mixed qubits reach are needed."""
    real, imaginary = np.random.default_rng(0).normal(size=(2, 2**qubits, 2**mixed))
    block = np.linalg.qr(real + 1j * imaginary)[0][: 2 ** (qubits - measured)]
    return np.maximum(np.linalg.eigvalsh(block.conj().T @ block), 0)


def bell_pairs(references, qubits):
    return cirq.Circuit(cirq.H.on_each(references), map(cirq.CNOT, references, qubits))


def from_circuit(task, hybrid, record, inputs, p_star):
    """The success probability and the fidelity, from the gates on qsim."""
    references = cirq.NamedQubit.range(len(inputs), prefix="R")
    order = [*hybrid.qubits, *references]
    # All measurements are last, so the post-selected state is a projection of this one.
    encoded = bell_pairs(references, inputs) + cirq.drop_terminal_measurements(hybrid.to_cirq())
    posterior = encoded.final_state_vector(qubit_order=order).reshape(2 ** len(record), -1)
    posterior[np.arange(len(posterior)) != int(record, 2)] = 0
    posterior = posterior.ravel() / np.linalg.norm(posterior)
    pairs = np.eye(2 ** len(inputs)).ravel() / 2 ** (len(inputs) / 2)
    if task == "decoding":
        made = mq.decoder(hybrid, record, message=inputs, p_star=p_star)
        given, wanted = posterior, pairs
    else:
        made = mq.amplify_mixed(hybrid, record, mixed=inputs, p_star=p_star)
        given, wanted = pairs, posterior
    rest = sorted(made.circuit.all_qubits() - set(made.inputs))
    order = [*made.inputs, *references, *rest]
    start = np.kron(given, np.eye(1, 2 ** len(rest))[0]).astype(np.complex64)
    circuit = made.circuit + cirq.I.on_each(references)
    state = qsimcirq.QSimSimulator().simulate_into_1d_array(circuit, None, order, start)[1]
    state = state.reshape((2,) * len(order)) / np.linalg.norm(state)
    for qubit, bit in made.flag.items():
        np.moveaxis(state, order.index(qubit), 0)[1 - bit] = 0
    axes = [order.index(qubit) for qubit in (*made.outputs, *references)]
    state = np.moveaxis(state, axes, range(len(axes))).reshape(len(wanted), -1)
    success = np.linalg.norm(state) ** 2
    return theory.Performance(success, np.linalg.norm(wanted.conj() @ state) ** 2 / success)


def table():
    unitary = mq.brickwork(6, 12, 0, seed=0)
    small = mq.HybridCircuit.from_cirq(unitary.to_cirq() + cirq.measure(*unitary.qubits[:2]))
    inputs = small.qubits[:3]
    spectra = {
        "Haar, 14 qubits, 7 mixed, 8 measured": haar_spectrum(8),
        "Haar, 14 qubits, 7 mixed, 6 measured": haar_spectrum(6),
        "2,048 normal values": np.random.default_rng(0).normal(0.02, 0.003, 2048),
        "circuit, 6 qubits, 3 mixed, 2 measured": theory.spectrum(small, "00", inputs),
    }
    rows = []
    for name, p in spectra.items():
        for task, (score, ideal, polynomial) in TASKS.items():
            scale = np.geomspace(p.mean() / 16, min(1, 8 * p.mean()), 29)
            found = [("ideal", x, score(p, ideal(x))) for x in scale]
            found += [("polynomial", x, score(p, polynomial(x))) for x in scale[2::4]]
            if name.startswith("circuit"):
                found += [
                    ("circuit", x, from_circuit(task, small, "00", inputs, x)) for x in scale[2::4]
                ]
            rows += [
                (
                    name,
                    task,
                    source,
                    x,
                    one.success,
                    one.fidelity,
                    one.overall,
                    theory.uhlmann_fidelity(p),
                )
                for source, x, one in found
            ]
    names = ["spectrum", "task", "source", "p_star", "success", "fidelity", "overall", "uhlmann"]
    return pd.DataFrame(rows, columns=names), spectra


def plot(rows, spectra):
    figure = Figure(figsize=(14, 6.5), layout="constrained")
    styles = {"ideal": "-", "polynomial": "o", "circuit": "x"}
    for panels, task in zip(figure.subplots(2, 4, sharey=True), TASKS, strict=True):
        for axes, (name, p) in zip(panels, spectra.items(), strict=True):
            mine = rows[(rows["spectrum"] == name) & (rows["task"] == task)]
            bins = np.geomspace(mine["p_star"].min(), mine["p_star"].max(), 30)
            counts, _ = np.histogram(p, bins)
            axes.stairs(
                0.35 * counts / counts.max(), bins, fill=True, color="0.85", label="$p_{am}$"
            )
            for source, part in mine.groupby("source", sort=False):
                for color, column in enumerate(("fidelity", "success", "overall")):
                    label = column if source == "ideal" else source if color == 0 else None
                    axes.plot(
                        part["p_star"],
                        part[column],
                        styles[source],
                        color=f"C{color}",
                        mfc="none",
                        ms=7,
                        label=label,
                    )
            axes.axhline(mine["uhlmann"].iloc[0], color="k", linestyle=":", label="Uhlmann")
            axes.set(xscale="log", xlabel="$p^*$", title=name if task == "post-selection" else None)
        panels[0].set_ylabel(task)
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside lower center", ncols=7, frameon=False
    )
    return figure


if __name__ == "__main__":
    rows, spectra = table()
    rows.to_csv(ROOT / "data/paper_figures.csv", index=False, float_format="%.5g")
    plot(rows, spectra).savefig(ROOT / "docs/paper_figures.png", dpi=90)
    print(rows.query("source == 'ideal'").groupby(["spectrum", "task"])["fidelity"].max().round(4))
