"""Every observable under every protocol, against sums over Cirq's post-selected states."""

import itertools
from functools import cache, reduce

import cirq
import numpy as np
import pytest

import mipt_qsvt as mq
from tests import oracle

# Mid-circuit measurements, an inverted one with a reset, and a qubit that ends on a measurement.
Q = cirq.LineQubit.range(4)
CIRCUIT = (
    mq.brickwork(4, 2, 0, seed=5).to_cirq()
    + cirq.Circuit(cirq.measure(Q[1], key="a", invert_mask=(True,)), cirq.reset(Q[1]))
    + mq.brickwork(4, 3, 0, seed=6).to_cirq()
    + cirq.Circuit(cirq.measure(Q[3], key="b"))
)
OPERATOR = cirq.testing.random_density_matrix(4, random_state=1) * 2 - np.diag([1, 0, 0, 0])
PAULIS = {"Z0 X2": "ZIXI", "Y1 Z3": "IYIZ"}
REGIONS = [[0], [1], [2, 3]]
EVERYTHING = ["purity", "moment3", "moment4", "design_distance"]
INFORMATION = ["mutual_information", "tripartite_information"]


@cache
def ensemble():
    return list(oracle.distribution(CIRCUIT).values())


def rho(state, region):
    return cirq.density_matrix_from_state_vector(state.ravel(), region)


def expected(name, label):
    regions = (
        [[int(q) for q in part.split()] for part in label.split("|")] if label[0].isdigit() else []
    )

    def value(state):
        if name.startswith("pauli_moment"):
            pauli = cirq.unitary(cirq.DensePauliString(PAULIS[label]))
            return np.vdot(state, pauli @ state.ravel()).real ** int(name[-1])
        one = rho(state, regions[0])
        if name == "design_distance":
            return np.kron(one, one)
        if name == "operator":
            return np.trace(OPERATOR @ np.kron(one, one)).real
        if "information" in name or name == "mean_renyi2":
            unions = (u for n in (1, 2, 3) for u in itertools.combinations(regions, n))
            return sum(
                (-1) ** len(u) * np.log2(oracle.purity(state, reduce(list.__add__, u)))
                for u in unions
            )
        return (np.linalg.eigvalsh(one) ** (int(name[-1]) if "moment" in name else 2)).sum()

    mean = sum(p * value(state) for p, state in ensemble())
    if name == "design_distance":
        size = 2 ** len(regions[0])
        swap = np.eye(size**2)[[j * size + i for i in range(size) for j in range(size)]]
        return np.linalg.norm(mean - (np.eye(size**2) + swap) / (size * (size + 1))) ** 2
    return -np.log2(mean) if name == "renyi2_of_mean_purity" else mean


def run(folder, protocol, observable, backend="qsim", **sections):
    cirq.to_json(CIRCUIT, folder / "c.json")
    spec = {"circuit": {"file": folder / "c.json"}, "protocol": protocol, "observable": observable}
    spec |= {"sampling": {"records": 3000, "settings": 2000, "shots": 128}} | sections
    return mq.run(spec, folder / "run", backend=backend, workers=1, report=False)


ALL = {
    "names": EVERYTHING + INFORMATION,
    "paulis": list(PAULIS),
    "pauli_moments": [1, 2, 3],
    "operator": OPERATOR,
}
TIGHT = {"amplification": {"delta": 1e-4, "p_star": 0.05}}


@pytest.mark.parametrize(
    ("protocol", "observable", "backend", "rows"),
    [
        ({}, ALL, "qsim", 29),
        ({}, ALL, "exact", 29),
        ({"name": "post-selection"}, ALL, "qsim", 29),
        (
            {"readout": "bell"},
            {"names": ["purity", *INFORMATION], "paulis": list(PAULIS)},
            "qsim",
            15,
        ),
        (
            {"name": "coherent"},
            ALL | {"names": ["purity", "moment3", "design_distance"]},
            "qsim",
            19,
        ),
        ({"name": "coherent"}, {"names": ["moment4"]}, "qsim", 3),
        ({"name": "coherent", "readout": "bell"}, {"paulis": list(PAULIS)}, "qsim", 8),
        ({"name": "quantum_classical"}, {}, "qsim", 6),
    ],
    ids=lambda value: "-".join(map(str, value.values()))[:30] if isinstance(value, dict) else None,
)
def test_estimates_agree_with_the_exact_values(tmp_path, protocol, observable, backend, rows):
    sections = TIGHT | {"seed": 1}
    if observable == {"names": ["moment4"]}:  # four copies are 20 qubits, so fewer settings
        sections |= {"sampling": {"settings": 300, "shots": 64}}
    summary = run(
        tmp_path, protocol, observable | {"subsystems": REGIONS}, backend, **sections
    ).summary
    assert len(summary) == rows and set(summary["backend"]) == {backend}
    for row in summary.itertuples():
        wanted = expected(row.observable, row.subsystem)
        assert abs(row.estimate - wanted) <= 3 * row.stderr + row.bias_bound, row
        assert row.stderr < 0.08 and row.bias_bound < 0.005, row
        assert backend == "exact" or row.exact == pytest.approx(wanted, abs=1e-6)


@pytest.mark.parametrize(
    "protocol",
    [
        {"readout": "bell"},
        {"name": "coherent", "readout": "bell"},
        {"name": "coherent"},
        {"name": "post_selection"},
        {"name": "quantum_classical"},
    ],
    ids=lambda value: "-".join(value.values()),
)
def test_every_protocol_can_be_packaged_and_rehearsed(tmp_path, protocol):
    a, b, c = Q[:3]
    circuit = mq.brickwork(3, 2, 0, seed=3).to_cirq() + cirq.Circuit(
        cirq.measure(c), cirq.CZ(c, b), cirq.H(b), cirq.CZ(a, b)
    )
    cirq.to_json(circuit, tmp_path / "c.json")
    spec = {
        "circuit": {"file": tmp_path / "c.json"},
        "protocol": protocol,
        "sampling": {"settings": 100, "shots": 64},
        "amplification": {"p_star": 0.2, "delta": 0.02},
    }
    exact = sum(p * oracle.purity(state, [0]) for p, state in oracle.distribution(circuit).values())
    while len(jobs := mq.package(spec, "willow_pink", tmp_path / "run")):
        for job in jobs["job"]:
            content = cirq.read_json(tmp_path / "run/jobs" / f"{job}.json")
            results = oracle.noiseless(
                content["circuit"], content["sweep"], content["repetitions"], 0
            )
            cirq.to_json(results, tmp_path / f"{job}.json")
            mq.ingest(tmp_path / "run", tmp_path / f"{job}.json")
    row = mq.analyze(tmp_path / "run", report=False).summary.iloc[0]
    assert abs(row["estimate"] - exact) < 3 * row["stderr"] + row["bias_bound"] < 0.3
    spec["sampling"]["settings"] = 1000
    noisy = mq.run(spec, tmp_path / "noisy", backend="virtual:willow_pink", workers=1)
    row = noisy.summary.iloc[0]
    only_readout = protocol.get("name") == "quantum_classical"
    column = "readout_corrected" if only_readout else "mitigated"
    assert np.isnan(row["mitigated"]) == only_readout
    assert abs(row[column] - exact) < 3 * row[f"{column}_stderr"] + 0.05
    assert len(noisy.shots.query("round >= 2")) == row["shots"]


def test_the_design_distance_of_one_record_has_an_honest_error(tmp_path):
    circuit = {"qubits": 2, "depth": 1, "rate": 0, "realizations": 1}
    spec = {"circuit": circuit, "observable": {"names": "design_distance"}}
    runs = (
        mq.run(spec | {"seed": i}, tmp_path / str(i), workers=1, report=False) for i in range(30)
    )
    pulls = [
        (row.estimate - row.exact) / row.stderr for run in runs for row in run.summary.itertuples()
    ]
    assert np.std(pulls) == pytest.approx(1, abs=3 / 60**0.5)


def test_the_design_distance_of_one_record_reaches_an_error_and_resumes(tmp_path):
    cirq.to_json(mq.brickwork(2, 1, 0, seed=1).to_cirq(), tmp_path / "c.json")
    spec = {"circuit": {"file": tmp_path / "c.json"}, "observable": {"names": "design_distance"}}
    one = rho(cirq.read_json(tmp_path / "c.json").final_state_vector(), [0])
    wanted = np.linalg.norm(np.kron(one, one) - (np.eye(4) + cirq.unitary(cirq.SWAP)) / 6) ** 2
    for error in (0.04, 0.01):
        sampling = {"sampling": {"error": error}}
        row = mq.run(spec | sampling, tmp_path / "run", workers=1, report=False).summary.iloc[0]
        assert abs(row["estimate"] - wanted) < 3 * row["stderr"] < 3.3 * error


def test_pauli_bases_are_refused_before_a_job_is_built_in_them(tmp_path):
    """Three copies have more qubits to read than Pauli bases can serve."""
    spec = {"circuit": {"qubits": 3, "depth": 2, "rate": 0}, "protocol": {"name": "coherent"}}
    spec |= {"observable": {"names": "moment3"}, "sampling": {"bases": "pauli"}}
    with pytest.raises(mq.InputError, match="Pauli bases will not do"):
        mq.run(spec, tmp_path, workers=1)


def test_the_exact_backend_ignores_the_protocol(tmp_path):
    results = run(tmp_path, {"name": "coherent"}, {}, "exact", sampling={"records": 20})
    assert (
        len(results.summary) == 3
        and not results.summary["bias_bound"].any()
        and len(results.notes) == 2
        and "name is ignored" in results.notes[1]
    )


def test_the_coherent_protocol_bounds_its_bias_and_advises(tmp_path):
    protocol = {"name": "coherent", "readout": "bell"}
    results = run(tmp_path, protocol, {"subsystem": [0]}, amplification={"p_star": 0.6})
    row = results.summary.iloc[0]
    assert (
        row["bias_bound"] == pytest.approx((1 - row["flag_rate"]) / 2) and row["bias_bound"] > 0.05
    )
    assert abs(row["estimate"] - row["exact"]) < row["bias_bound"]
    assert any(
        "above the target error" in note and "p_star to about" in note for note in results.notes
    )
    assert len(set(results.shots["record"])) == 4


@pytest.mark.parametrize(
    ("protocol", "observable", "reason"),
    [
        ({"name": "coherent"}, {"names": INFORMATION}, "a logarithm needs many copies"),
        ({"readout": "bell"}, {"names": "moment3"}, "only purities and squared Pauli"),
        ({"name": "quantum_classical"}, {"paulis": "Z0"}, "gives only the purity"),
        ({"name": "post_selection", "readout": "bell"}, {}, "makes only one"),
        ({}, {"names": "design_distance", "subsystem": [0, 1, 2, 3]}, "limited to 3 qubits"),
        ({}, {"names": INFORMATION, "subsystems": [[0, 1], [1]]}, "do not overlap"),
        ({}, {"paulis": "Z7"}, "paulis: qubit 7 is outside"),
        ({}, {"paulis": "ZZ"}, "a Pauli string is like"),
        ({}, {"operator": [[0, 1], [0, 0]]}, "Hermitian"),
        ({}, {"operator": np.eye(4), "subsystem": [1, 0]}, "rising order"),
        ({}, {"operator": np.eye(8)}, "not on one to four copies"),
    ],
)
def test_an_unsupported_pair_is_refused_with_the_reason(tmp_path, protocol, observable, reason):
    with pytest.raises(mq.InputError, match=reason):
        run(tmp_path, protocol, observable)
    assert not (tmp_path / "run").exists()
