import cirq
import numpy as np
import pytest

import mipt_qsvt as mq
from mipt_qsvt.analysis import purity
from mipt_qsvt.analysis.counts import tallied
from tests import oracle


def noisy(spec, out, device="willow_pink"):
    return mq.run(spec, out, backend=f"virtual:{device}", workers=1, report=False)


def test_amplification_flags_more_and_mitigation_recovers_the_purity(tmp_path):
    sampling = {"records": 4000, "settings": 400}
    plain, amplified = (
        noisy(
            oracle.case_spec("small", amplification={"degree": degree}, sampling=sampling),
            tmp_path / str(degree),
        ).summary.iloc[0]
        for degree in (1, "auto")
    )
    assert amplified["flag_rate"] > 2.5 * plain["flag_rate"]
    exact = oracle.EXPECTED["small"]["ensemble_purity"]
    model = 0.01  # the mitigation's own median error on this device, from the noise study
    assert abs(amplified["mitigated"] - exact) - model < 3 * amplified["mitigated_stderr"] < 0.04
    assert amplified["estimate"] < exact - 3 * amplified["stderr"]


def test_mitigation_never_reads_the_exact_value(tmp_path):
    results = noisy(oracle.case_spec("small", amplification={"degree": 3}), tmp_path)
    (tmp_path / "exact/circuit.json").unlink()
    again = mq.analyze(tmp_path).summary
    assert again["exact"].isna().all() and again["mitigated"].equals(results.summary["mitigated"])


@pytest.mark.filterwarnings("ignore:.*too noisy")
def test_a_weak_signal_is_not_mitigated(tmp_path):
    circuit = {"qubits": 4, "depth": 80, "rate": 0, "realizations": 1}
    results = noisy({"circuit": circuit}, tmp_path, "weber")
    assert results.summary["mitigated"].isna().all() and results.summary["estimate"].notna().all()
    assert any("too weak to mitigate" in note for note in results.notes)


def test_a_doubtful_signal_gets_a_warning(tmp_path):
    results = noisy(oracle.case_spec("small", amplification={"degree": 3}), tmp_path, "weber")
    assert results.summary["mitigated"].notna().all()
    assert any("often 0.05 or more too high" in note for note in results.notes)


def test_the_interval_allows_for_noise_that_neither_side_of_a_bell_pair_shows(tmp_path):
    a, b = cirq.LineQubit.range(2)
    cirq.to_json(cirq.Circuit(cirq.ry(1.3)(a), cirq.CNOT(a, b)), tmp_path / "c.json")
    spec = {"circuit": {"file": tmp_path / "c.json"}, "hardware": {"noise_scale": 4}}
    spec |= {"sampling": {"bases": "pauli", "settings": 9, "shots": 50_000}}
    summary = noisy(spec, tmp_path / "run", "weber").summary.set_index("observable")
    right = np.cos(0.65) ** 4 + np.sin(0.65) ** 4
    for name, wanted in ("purity", right), ("mean_renyi2", -np.log2(right)):
        row = summary.loc[name]
        assert abs(row["mitigated"] - wanted) > 3 * row["mitigated_stderr"]
        assert row["mitigated_ci95_low"] < wanted < row["mitigated_ci95_high"]
        assert row["mitigation_error"] < 2 * abs(row["mitigated"] - wanted)  # so it is not padded


def test_noise_elsewhere_on_the_chip_does_not_move_the_mitigated_value(tmp_path):
    a, b = cirq.NamedQubit("x"), cirq.NamedQubit("y")
    noisy_part = mq.brickwork(3, 30, 0, seed=0).to_cirq()
    cirq.to_json(noisy_part + cirq.Circuit(cirq.ry(0.6)(a), cirq.CNOT(a, b)), tmp_path / "c.json")
    spec = {"circuit": {"file": tmp_path / "c.json"}, "observable": {"subsystem": [3]}}
    row = noisy(spec | {"sampling": {"settings": 1000}}, tmp_path / "run", "rainbow").summary.iloc[
        0
    ]
    assert abs(row["mitigated"] - row["exact"]) < 3 * row["mitigated_stderr"] + 0.01 < 0.05


def test_impossible_records_are_drawn_and_do_little_harm(tmp_path):
    a, b, c, d = cirq.LineQubit.range(4)
    copies = [cirq.H(c), cirq.CNOT(c, d), cirq.CNOT(c, b), cirq.H(a), cirq.CZ(a, b), cirq.H(b)]
    circuit = cirq.Circuit(copies, cirq.CZ(a, b), cirq.measure(c, d))
    cirq.to_json(circuit, tmp_path / "c.json")
    spec = {
        "circuit": {"file": tmp_path / "c.json"},
        "observable": {"subsystem": [0]},
        "sampling": {"records": 2000, "settings": 300},
    }
    results = noisy(spec, tmp_path / "run")
    assert 0 < results.records.set_index("record").loc[["01", "10"], "weight"].sum() < 0.05
    row = results.summary.iloc[0]
    assert row["exact"] == pytest.approx(0.5)
    assert abs(row["mitigated"] - 0.5) < 3 * row["mitigated_stderr"] + row["bias_bound"] + 0.025


@pytest.mark.parametrize(("qubits", "shots"), [(2, 100), (5, 6)])
def test_readout_errors_are_undone(qubits, shots):
    rng = np.random.default_rng(0)
    wrong = rng.uniform(0.02, 0.15, (2, qubits))

    def misread(bits):
        return bits ^ (rng.random(bits.shape) < np.where(bits, wrong[1], wrong[0]))

    undo = np.linalg.inv([[[1 - a, b], [a, 1 - b]] for a, b in wrong.T])
    kernels = undo.swapaxes(1, 2) @ purity.KERNEL @ undo
    # A pure product state along random axes.
    bits = misread(rng.random((30_000, shots, qubits)) < rng.random((30_000, 1, qubits))).astype(
        np.uint8
    )
    row, bits, count = tallied(np.arange(30_000).repeat(shots), bits.reshape(-1, qubits))
    raw, corrected = (
        purity.pair_sums(row, 30_000, bits, count, None, k) / (shots * (shots - 1))
        for k in (np.array([purity.KERNEL] * qubits), kernels)
    )
    error = corrected.std() / len(corrected) ** 0.5
    assert abs(corrected.mean() - 1) < 3 * error < 1 - raw.mean()


@pytest.mark.parametrize(("scale", "weak"), [(0.1, False), (1, True)])
def test_folding_with_two_levels_warns_of_a_weak_signal(tmp_path, scale, weak):
    spec = oracle.case_spec(
        "small",
        amplification={"degree": 3},
        sampling={"error": 0.02},
        hardware={"noise_scale": scale},
    )
    results = mq.run(spec, tmp_path, backend="virtual:weber", workers=1, report=False)
    assert (results.summary["signal"].iloc[0] < 0.7) == weak
    assert any("several times its mitigation_error" in note for note in results.notes) == weak
