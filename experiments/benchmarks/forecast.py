"""`plan`'s flag rate and fidelity against Cirq's density-matrix simulator under Google's noise.

python experiments/benchmarks/forecast.py [--csv data/forecast.csv]
"""

import argparse
import tempfile
from functools import cache
from itertools import count, islice, product
from pathlib import Path

import cirq
import cirq_google
import numpy as np
import pandas as pd

import mipt_qsvt as mq
from mipt_qsvt.circuits.reference import branches

DEVICES = ("willow_pink", "rainbow", "willow_pink", "weber")


@cache
def noise(device):
    properties = cirq_google.engine.load_device_noise_properties(device)
    return cirq_google.NoiseModelFromGoogleNoiseProperties(properties)


def simulated(native, state, device):
    """The flag rate and the flagged fidelity. Only the flag is read, and so misread."""
    kept = [qubit for qubit in native.outputs if qubit not in native.flag]
    qubits = [*native.flag, *kept]
    circuit = native.circuit + cirq.Moment(cirq.measure(*native.flag, key="flag"))
    noisy = cirq.Circuit(noise(device).noisy_moments(circuit, qubits))
    before = noisy[: next(i for i, moment in enumerate(noisy) if cirq.is_measurement(moment))]
    rho = cirq.DensityMatrixSimulator().simulate(before, qubit_order=qubits).final_density_matrix
    row = cirq.big_endian_bits_to_int(native.flag.values())
    rho = rho.reshape((2 ** len(native.flag), 2 ** len(kept)) * 2)[row, :, row]
    state = state[tuple(native.flag.get(qubit, slice(None)) for qubit in native.outputs)].ravel()
    flag_rate = np.trace(rho).real
    return flag_rate, (state.conj() @ rho @ state).real / flag_rate / np.vdot(state, state).real


def compare(seed):
    """One row, or None if the seed's circuit is outside the range."""
    rng, device = np.random.default_rng(seed), DEVICES[seed % len(DEVICES)]
    hybrid = mq.brickwork(4, rng.integers(3, 7), 0.15, seed=seed, bricks=rng.choice(["cz", "haar"]))
    degree = int(rng.choice([3, 5]))
    if not 2 <= hybrid.num_measurements <= 3:
        return None
    with tempfile.TemporaryDirectory() as folder:
        cirq.to_json(hybrid.to_cirq(), file := Path(folder, "circuit.json"))
        spec = {"circuit": {"file": file}, "amplification": {"degree": degree}}
        whole = {"observable": {"window": False}}
        table = mq.plan(spec | whole, device).query("readout != 'bell'")
    rows = table[table["degrees"].map(lambda text: set(text.split()) == {str(degree)})]
    if rows.empty or not 20 <= rows["two_qubit_gates"].iloc[0] <= 200 or rows["qubits"].iloc[0] > 8:
        return None
    row, mean = rows.iloc[0], np.zeros(2)
    for record in product((0, 1), repeat=hybrid.num_measurements):
        (state,) = branches(hybrid, record)
        if not state.any():
            continue  # impossible
        native = mq.compile_for(mq.amplify(hybrid, record, degree=degree), device)
        mean += np.vdot(state, state).real * np.array(simulated(native, state, device))
    return {
        "seed": seed,
        "device": device,
        **row[["degree", "two_qubit_gates", "flag_rate"]],
        "simulated_flag_rate": mean[0],
        "fidelity": row["fidelity"],
        "simulated_fidelity": mean[1],
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--csv", type=Path)
    arguments = parser.parse_args()
    table = pd.DataFrame(islice(filter(None, map(compare, count())), 10)).round(3)
    print(table.to_string(index=False))
    for name in ("flag_rate", "fidelity"):
        print(
            f"largest error in {name}: {(table[name] - table[f'simulated_{name}']).abs().max():.3f}"
        )
    if arguments.csv:
        table.to_csv(arguments.csv, index=False)


if __name__ == "__main__":
    main()
