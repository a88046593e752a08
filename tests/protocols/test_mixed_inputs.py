"""Purification and teleportation from a spec."""

import cirq
import numpy as np
import pytest

import mipt_qsvt as mq
from tests import oracle
from tests.algorithms.test_mixed import matrix

Q = cirq.LineQubit.range(3)
CIRCUIT = (
    mq.brickwork(3, 3, 0, seed=2).to_cirq()
    + cirq.Circuit(cirq.measure(Q[1], key="a"))
    + mq.brickwork(3, 1, 0, seed=3).to_cirq()
    + cirq.Circuit(cirq.measure(Q[0], key="b"))
)
HYBRID = mq.HybridCircuit.from_cirq(CIRCUIT)
SPECTRA = [
    np.linalg.svd(matrix(HYBRID, r, [1]), compute_uv=False) ** 2 for r in ("00", "01", "10", "11")
]
LOW, HIGH = np.min(SPECTRA), np.max(SPECTRA)


def born(function):
    return sum(p.mean() * function(p / p.sum()) for p in SPECTRA)


@pytest.fixture
def spec(tmp_path):
    cirq.to_json(CIRCUIT, tmp_path / "c.json")
    return {
        "circuit": {"file": tmp_path / "c.json"},
        "sampling": {"records": 1000, "settings": 300},
    }


@pytest.mark.parametrize(
    ("section", "backend"),
    [({"p_star": HIGH}, "qsim"), ({"purified": True}, "qsim"), ({}, "exact")],
)
def test_purification(spec, tmp_path, section, backend):
    spec |= {"mixed": {"qubits": [1], **section}}
    row = mq.run(spec, tmp_path / "run", backend=backend, workers=1).summary.iloc[0]
    exact = born(lambda p: p @ p)
    assert row["subsystem"] == "0 1 2"
    assert abs(row["estimate"] - exact) < 3 * row["stderr"] < 0.06
    if backend == "qsim":
        assert row["exact"] == pytest.approx(exact) and row["theory"] == pytest.approx(
            exact, abs=0.02
        )
        assert mq.validate(spec, records=2, device="willow_pink")["ok"].all()


def test_a_threshold_that_distorts_the_state_gets_a_note(spec, tmp_path):
    results = mq.run(spec | {"mixed": {"qubits": [1], "p_star": LOW}}, tmp_path / "run", workers=1)
    row = results.summary.iloc[0]
    assert (
        abs(row["estimate"] - row["theory"]) < 3 * row["stderr"] < abs(row["theory"] - row["exact"])
    )
    assert any("the polynomial moves a value" in note for note in results.notes)


@pytest.mark.parametrize(
    ("section", "backend", "wanted"),
    [
        ({"p_star": LOW}, "qsim", 1),
        (
            {"p_star": LOW, "method": "petz", "delta": 1e-3},
            "qsim",
            born(lambda p: np.sqrt(p).sum() ** 2 / 2),
        ),
        ({"degree": 1, "method": "yoshida-kitaev"}, "qsim", born(lambda p: 1 / (2 * p @ p))),
        ({"degree": 1, "method": "petz"}, "exact", born(lambda p: 1 / (2 * p @ p))),
    ],
)
def test_teleportation(spec, tmp_path, section, backend, wanted):
    spec |= {"teleportation": {"message": [1], **section}}
    (row,) = mq.run(spec, tmp_path / "run", backend=backend, workers=1).summary.itertuples()
    assert row.observable == "teleportation_fidelity"
    assert abs(row.estimate - wanted) < 3 * row.stderr + 1e-3 < 0.03
    if backend == "qsim":
        assert row.theory == pytest.approx(wanted, abs=1e-3)
        assert row.uhlmann == pytest.approx(born(lambda p: np.sqrt(p).sum() ** 2 / 2))
        assert mq.validate(spec, records=2)["ok"].all()


@pytest.mark.parametrize(
    "section",
    [
        {"mixed": {"qubits": [1], "p_star": 0.8, "degree": 3}},
        {"teleportation": {"message": [1], "p_star": 0.2, "degree": 3, "method": "petz"}},
        {"teleportation": {"message": [1], "degree": 1, "method": "petz", "erased": [2]}},
    ],
)
def test_both_run_on_a_device(spec, tmp_path, section):
    spec |= section | {"sampling": {"settings": 40, "shots": 200}}
    spec |= {"amplification": {"degree": 3}} if "teleportation" in section else {}
    assert mq.validate(spec, records=2, device="willow_pink")["ok"].all()
    row = mq.run(spec, tmp_path / "run", backend="virtual:willow_pink", workers=1).summary.iloc[0]
    assert 0.2 < row["estimate"] < row["theory"] + 3 * row["stderr"]
    # With fixed counts a fidelity has only its readout corrected, and must not look mitigated.
    column = "readout_corrected" if "teleportation" in section else "mitigated"
    assert row["estimate"] - 0.01 < row[column] < row["theory"] + 3 * row[f"{column}_stderr"] + 0.05
    assert np.isnan(row["mitigated"]) == ("teleportation" in section)


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"mixed": {}}, "mixed.qubits: this key is needed"),
        ({"mixed": {"qubits": [1]}}, "p_star is needed"),
        (
            {"mixed": {"qubits": [1], "purified": True, "degree": 1}},
            "mixed.degree would be ignored",
        ),
        ({"mixed": {"qubits": [5], "p_star": 0.1}}, "mixed.qubits: qubit 5 is outside"),
        ({"mixed": {"qubits": [1]}, "teleportation": {"message": [1]}}, "not both"),
        (
            {"mixed": {"qubits": [1]}, "protocol": {"name": "coherent"}},
            r"\[mixed\] does not run under coherent",
        ),
        ({"teleportation": {"message": [1], "p_star": 1e-12}}, "above the limit"),
    ],
)
def test_bad_sections_are_named(spec, tmp_path, sections, message):
    with pytest.raises(mq.InputError, match=message):
        mq.run(spec | sections, tmp_path / "run")


def test_a_message_that_cannot_survive_gets_a_warning(spec, tmp_path):
    with pytest.warns(UserWarning, match=r"rank-deficient, so no decoder passes fidelity 0\.5"):
        mq.run(
            spec | {"teleportation": {"message": [0, 1, 2], "degree": 1}},
            tmp_path / "run",
            report=False,
        )


def test_an_erasure_has_no_uhlmann_value(spec, tmp_path):
    section = {"message": [1], "degree": 1, "method": "petz", "erased": [2]}
    (row,) = mq.run(
        spec | {"teleportation": section}, tmp_path / "run", report=False
    ).summary.itertuples()
    assert np.isnan(row.uhlmann) and abs(row.estimate - row.theory) < 3 * row.stderr


def test_the_sign_sequence_from_a_spec(tmp_path):
    spec = oracle.case_spec("small", amplification={"sequence": "sign"})
    row = mq.run(spec, tmp_path, workers=1, report=False).summary.iloc[0]
    assert abs(row["estimate"] - row["exact"]) < 3 * row["stderr"] and row["flag_rate"] > 0.8
    assert mq.validate(spec, records=2, device="willow_pink")["ok"].all()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"teleportation": {"message": [0]}}, r"in \[teleportation\], p_star is needed"),
        ({"observable": {"names": "design_distance"}}, "2 records or more"),
        ({"observable": {"operator": [[float("inf"), 0], [0, 1]]}}, "operator: must hold finite"),
        ({"observable": {"subsystem": []}}, "subsystem: the list is empty"),
        ({"observable": {"paulis": "Z0 X0"}}, "names a qubit twice"),
        ({"circuit": mq.brickwork(2, 1, 0)}, "circuit: give it as"),
    ],
)
@pytest.mark.parametrize("backend", ["qsim", "exact"])
def test_a_refusal_names_its_key_and_writes_nothing(tmp_path, change, cause, backend):
    spec = {"circuit": {"qubits": 4, "depth": 2, "rate": 0.3}, "sampling": {"records": 1}}
    with pytest.raises(mq.InputError, match=cause):
        mq.run(spec | change, tmp_path / "run", backend=backend, workers=1)
    assert not (tmp_path / "run").exists()
