import cirq
import numpy as np
import pytest
from click.testing import CliRunner

import mipt_qsvt as mq
from mipt_qsvt.analysis import von_neumann
from mipt_qsvt.cli import main
from tests import oracle


def entropy(circuit, subsystem):
    total = 0
    for p, state in oracle.distribution(circuit).values():
        rho = cirq.density_matrix_from_state_vector(state.ravel(), subsystem)
        total += p * cirq.von_neumann_entropy(rho, validate=False)
    return total


def run(out, name="small", backend="qsim", **sections):
    return mq.run(oracle.case_spec(name, **sections), out, backend=backend, workers=1, report=False)


def assert_near(row, expected):
    value, error = row.get("mitigated", row["estimate"]), row.get("mitigated_stderr", row["stderr"])
    assert abs(value - expected) <= 3 * error + row["bias_bound"] + row.get("mitigation_error", 0)
    assert error + row["bias_bound"] < 0.2
    assert row["backend"] == "exact" or row["exact"] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("backend", "sections"),
    [
        ("exact", {}),
        ("qsim", {}),
        ("qsim", {"sampling": {"bases": "random", "settings": 600, "shots": 32}}),
        ("qsim", {"protocol": {"name": "post_selection"}, "sampling": {"error": 0.03}}),
        ("virtual:willow_pink", {"protocol": {"name": "auto"}, "sampling": {"error": 0.04}}),
    ],
)
def test_von_neumann(tmp_path, backend, sections):
    asked = {"names": ["von_neumann"], "subsystem": [0, 2]}
    row = run(tmp_path, "small", backend, observable=asked, **sections).summary.iloc[0]
    assert_near(row, entropy(oracle.case("small").to_cirq(), [0, 2]))


@pytest.mark.parametrize("backend", ["exact", "qsim"])
def test_informations_from_it(tmp_path, backend):
    names = ["von_neumann_mutual_information", "von_neumann_tripartite_information"]
    asked = {"names": names, "subsystems": [[0], [1], [2]]}
    rows = run(tmp_path, "small", backend, observable=asked, sampling={"shots": 2000}).summary
    s = {
        k: entropy(oracle.case("small").to_cirq(), list(map(int, k)))
        for k in ("0", "1", "2", "01", "02", "12", "012")
    }
    assert_near(rows.iloc[0], s["0"] + s["1"] - s["01"])
    assert_near(rows.iloc[-1], sum(v * (-1) ** (len(k) + 1) for k, v in s.items()))


@pytest.mark.parametrize("small", [0, 0.004, 0.02, 0.2])
def test_the_bound_holds_the_bias_of_eigenvalues_near_the_noise(small):
    rng, spectrum = np.random.default_rng(1), np.r_[1, [small] * 3] / (1 + 3 * small)
    noise = 0.012 * (rng.normal(size=(400, 12, 4, 4)) + 1j * rng.normal(size=(400, 12, 4, 4)))
    noise = noise + noise.conj().swapaxes(2, 3)
    noise -= np.einsum("sbii,jk->sbjk", noise, np.eye(4) / 4)
    values, bounds = zip(*map(von_neumann.from_batches, np.diag(spectrum) + noise), strict=True)
    errors = np.mean(values, axis=1) + sum(x * np.log2(x) for x in spectrum if x)
    assert abs(errors.mean()) <= np.mean(bounds) + 3 * errors.std() / 20
    assert np.mean(bounds) < 0.04


@pytest.mark.parametrize(
    ("sections", "cause"),
    [
        ({"protocol": {"name": "coherent"}}, "logarithm"),
        ({"protocol": {"name": "quantum_classical"}}, "logarithm"),
        ({"protocol": {"readout": "bell"}}, "Bell basis"),
        ({}, "limited to 3 qubits, and has 4 to read"),
    ],
)
def test_what_cannot_give_it_says_why(tmp_path, sections, cause):
    spec = {"circuit": {"qubits": 8, "depth": 9, "rate": 0, "realizations": 1}} | sections
    spec["observable"] = {"names": ["von_neumann"]}
    with pytest.raises(mq.InputError, match=cause):
        mq.run(spec, tmp_path, workers=1)
    assert (
        mq.run(spec, tmp_path, backend="exact", workers=1, report=False).summary["estimate"][0] > 1
    )


def test_every_name_in_a_summary_can_be_asked_for(tmp_path):
    asked = {"paulis": ["Z0"], "pauli_moments": [3], "operator": np.eye(4), "subsystem": [0]}
    first = run(tmp_path / "first", backend="exact", observable=asked).summary
    assert len(first) == 5
    for _, row in first.iterrows():
        keys = {"names": [name := row["observable"]], "subsystem": [0]}
        keys |= {k: asked[k] for k in ("paulis", "operator") if name[:5] == k[:5]}
        again = run(tmp_path / name, backend="exact", observable=keys).summary
        assert again.set_index("observable")["estimate"][name] == row["estimate"]


def with_reference(circuit, qubit):
    reference = cirq.LineQubit(len(circuit.all_qubits()))
    return cirq.Circuit(cirq.H(reference), cirq.CNOT(reference, cirq.LineQubit(qubit))) + circuit


@pytest.mark.parametrize(
    ("backend", "sections"),
    [
        ("qsim", {}),
        ("exact", {}),
        ("qsim", {"protocol": {"name": "post_selection"}}),
        ("virtual:willow_pink", {"protocol": {"name": "auto"}, "sampling": {"error": 0.013}}),
    ],
)
def test_the_reference_qubit(tmp_path, backend, sections):
    asked = {"observable": {"subsystem": "reference"}, "mixed": {"qubits": [2]}} | sections
    row = run(tmp_path, "medium", backend, **asked).summary.iloc[0]
    assert_near(
        row, oracle.ensemble_purity(with_reference(oracle.case("medium").to_cirq(), 2), [6])
    )
    assert (row["subsystem"], row["subsystem_size"]) == ("reference", 1) and row["stderr"] < 0.015
    assert backend == "exact" or row["qubits_read"] == "1"


def test_a_reference_needs_a_mixed_qubit(tmp_path):
    with pytest.raises(mq.InputError, match=r"needs a \[mixed\] section"):
        run(tmp_path, observable={"subsystem": "reference"})


@pytest.mark.parametrize(
    ("name", "backend"), [("two_stage", "qsim"), ("post_selection", "virtual:weber")]
)
def test_asking_later_gives_what_asking_first_does(tmp_path, name, backend):
    later = {"names": ["purity", "moment3", "mutual_information"], "subsystems": [[0], [2, 3]]}
    sections = {"protocol": {"name": name}, "sampling": {"settings": 24}}
    run(tmp_path / "a", "small", backend, **sections)
    first = run(tmp_path / "b", "small", backend, observable=later, **sections).summary
    again = mq.analyze(tmp_path / "a", observable=later, report=False).summary
    assert list(again["exact"]) == pytest.approx(list(first["exact"]))
    assert list(again["subsystem"]) == list(first["subsystem"])
    assert (
        abs(again["estimate"] - first["estimate"]) < 3 * np.hypot(again["stderr"], first["stderr"])
    ).all()


def test_a_window_holds_its_own_spectrum_and_says_what_it_lacks(tmp_path):
    run(tmp_path, "medium", sampling={"error": 0.02}, protocol={"name": "post_selection"})
    for region in ([0, 1, 2], [3, 4, 5]):
        asked = {"names": ["von_neumann"], "subsystem": region}
        row = mq.analyze(tmp_path, observable=asked, report=False).summary.iloc[0]
        assert abs(row["estimate"] - row["exact"]) < 3 * row["stderr"] + row["bias_bound"]
        assert row["exact"] == pytest.approx(
            entropy(oracle.case("medium").to_cirq(), region), abs=1e-4
        )
    for asked in (
        {"subsystem": [0, 1]},
        {"subsystem": [2]},
        {"subsystem": [3]},
        {"paulis": ["Z2"]},
    ):
        with pytest.raises(mq.InputError, match="window kept only the spectrum of qubits 0 1 2"):
            mq.analyze(tmp_path, observable=asked)
    result = CliRunner().invoke(
        main, ["analyze", str(tmp_path), "--name", "moment3", "--subsystem", "3,4,5"]
    )
    assert result.exit_code == 0 and "moment3" in result.output


@pytest.mark.parametrize(
    ("backend", "sections", "cause"),
    [
        ("exact", {}, "keeps only the values asked for"),
        ("qsim", {"protocol": {"name": "coherent"}, "sampling": {"settings": 6}}, "needs 3 copies"),
        ("qsim", {"sampling": {"bases": "pauli", "settings": 9}}, "need all 27 Pauli settings"),
    ],
)
def test_what_is_missing_is_named(tmp_path, backend, sections, cause):
    spec = {"circuit": {"qubits": 3, "depth": 2, "rate": 0, "realizations": 1}} | sections
    mq.run(spec, tmp_path, backend=backend, workers=1, report=False)
    with pytest.raises(mq.InputError, match=cause):
        mq.analyze(tmp_path, observable={"names": ["moment3"]})
