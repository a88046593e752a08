"""Error bars where folding, calibration, pooling and top-ups meet."""

import cirq
import numpy as np
import pandas as pd
import pytest

import mipt_qsvt as mq
from tests import oracle

A, B = cirq.LineQubit.range(2)
Z = {"pauli_moments": [1], "window": True}


def run(spec, out, backend="qsim"):
    spec = {"protocol": {"name": "post_selection"}} | spec
    return mq.run(spec, out, backend=backend, workers=1, report=False)


def own(*operations):
    return {"circuits": [cirq.Circuit(operations)]}


EACH_LEVEL_DRAWS_ITS_OWN_RECORDS = {
    "circuit": own(cirq.ry(1.2)(A), cirq.CNOT(A, B), cirq.ry(0.3)(B), cirq.measure(B)),
    "observable": Z | {"names": [], "paulis": ["Z1"]},
    "sampling": {"settings": 8, "shots": 200},
}
THE_CALIBRATION_DOMINATES = {
    "circuit": own(cirq.ry(0.45)(A), cirq.CNOT(A, B), cirq.X.on_each(A, B)),
    "observable": Z | {"subsystem": [0], "paulis": ["Z0"]},
    "hardware": {"calibration_shots": 1000},
    "sampling": {"bases": "pauli", "settings": 3, "shots": 10_000},
}


@pytest.mark.parametrize("spec", [EACH_LEVEL_DRAWS_ITS_OWN_RECORDS, THE_CALIBRATION_DOMINATES])
def test_a_mitigated_bar_is_the_scatter_over_seeds(tmp_path, spec):
    seeds = range(40)
    runs = (run(spec | {"seed": i}, tmp_path / str(i), "virtual:rainbow") for i in seeds)
    rows = pd.concat(results.summary.head(1) for results in runs)
    ratio = rows["mitigated"].std() / rows["mitigated_stderr"].mean()
    assert ratio == pytest.approx(1, abs=3 / np.sqrt(2 * len(seeds)))


def test_an_information_reaches_its_error(tmp_path):
    observable = {"names": ["mutual_information"], "subsystems": [[0], [2]]}
    spec = oracle.case_spec("small", observable=observable, sampling={"error": 0.02})
    (row,) = run(spec, tmp_path).summary.itertuples()
    states = oracle.distribution(oracle.case("small").to_cirq()).values()
    terms = ([0], -1), ([2], -1), ([0, 2], 1)
    exact = sum(p * sign * np.log2(oracle.purity(s, q)) for p, s in states for q, sign in terms)
    assert abs(row.estimate - exact) < 3 * row.stderr + row.bias_bound and row.stderr < 0.024


def test_an_error_added_to_a_family_keeps_every_circuit(tmp_path):
    family = {"qubits": 3, "depth": 2, "rate": 0.2}
    first = run({"circuit": family | {"realizations": 24}, "sampling": {"settings": 8}}, tmp_path)
    second = run({"circuit": family, "sampling": {"error": 0.1}}, tmp_path)
    assert set(second.summary["realizations"]) == {24}
    assert second.summary["estimate"][0] == first.summary["estimate"][0]


def test_a_top_up_grows_the_calibration_and_costs_what_a_fresh_run_does(tmp_path):
    circuit = {"circuits": [mq.brickwork(2, 2, 0, seed=1)]}
    _, topped, fresh = (
        run({"circuit": circuit, "sampling": {"error": e}}, tmp_path / name, "virtual:weber")
        for e, name in ((0.05, "a"), (0.004, "a"), (0.004, "b"))
    )
    topped, fresh = topped.summary.iloc[0], fresh.summary.iloc[0]
    assert topped["mitigated_stderr"] < 0.0044
    assert topped["processor_seconds"] < 1.5 * fresh["processor_seconds"]


def test_a_family_whose_first_circuits_are_all_pure_does_not_stop_there(tmp_path):
    spec = {"circuit": {"qubits": 4, "depth": 3, "rate": 0.7}, "sampling": {"error": 0.01}}
    results = run(spec, tmp_path)
    first = results.records.query("realization < 16")
    assert np.average(first["purity"].fillna(1), weights=first["weight"]) > 0.995
    row = results.summary.iloc[0]
    assert row["realizations"] > 24 and row["stderr"] > 0.005


@pytest.mark.parametrize("backend", ["qsim", "virtual:willow_pink"])
def test_a_reference_by_correlation_with_the_ideal_circuit(tmp_path, backend):
    hybrid, reference = mq.brickwork(3, 3, 0.3, seed=4), cirq.LineQubit(3)
    spec = {"circuit": {"circuits": [hybrid]}, "protocol": {"name": "quantum_classical"}}
    spec |= {"mixed": {"qubits": [1]}, "observable": {"subsystem": "reference"}}
    row = run(spec | {"sampling": {"error": 0.01}}, tmp_path, backend).summary.iloc[0]
    pair = cirq.Circuit(cirq.H(reference), cirq.CNOT(reference, B))
    exact = oracle.ensemble_purity(pair + hybrid.to_cirq(), [3])
    column, error = (
        ("estimate", "stderr") if backend == "qsim" else ("mitigated", "mitigated_stderr")
    )
    assert abs(row[column] - exact) < 3 * row[error] < 0.035 < exact - 0.5


def test_the_plan_says_what_error_a_cap_buys():
    spec = oracle.case_spec("small", protocol={"name": "auto"})
    spec["sampling"] = {"error": 0.001, "max_seconds": 50}
    (row,) = mq.plan(spec, "willow_pink").query("recommended").itertuples()
    assert f"buys an error of about {0.001 * np.sqrt(row.seconds / 50):.2g}" in row.advice
