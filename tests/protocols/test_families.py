import math

import cirq
import numpy as np
import pytest

import mipt_qsvt as mq
from tests import oracle

GATE = cirq.ISWAP**0.3


def family(out, backend="qsim", sections=(), **keys):
    circuit = {"qubits": 4, "depth": 3, "rate": 0.25, "realizations": 3} | keys
    spec = {"circuit": circuit, "sampling": {"records": 60, "settings": 16}} | dict(sections)
    return mq.run(spec, out, backend=backend, workers=1, report=False)


def stored(out):
    return [cirq.read_json(path) for path in sorted(out.glob("circuits/*[0-9].json"))]


def entanglers(circuit):
    return [cirq.unitary(op) for op in circuit.all_operations() if len(op.qubits) == 2]


@pytest.mark.parametrize(
    ("bricks", "gate"),
    [
        ("fSim(pi/2, -0.3)", cirq.FSimGate(math.pi / 2, -0.3)),
        (GATE, GATE),
        (cirq.unitary(GATE), GATE),
        ("u1", None),
    ],
)
def test_new_bricks_agree_with_cirq_on_shots_and_on_trajectories(tmp_path, bricks, gate):
    shots, exact = (family(tmp_path / b, b, bricks=bricks).records for b in ("qsim", "exact"))
    circuits = stored(tmp_path / "qsim")
    assert gate is None or np.allclose(entanglers(circuits[0]), cirq.unitary(gate))
    for records in (shots, exact):
        for circuit, (_, own) in zip(circuits, records.groupby("task"), strict=True):
            mean = own["weight"] @ own["purity"]
            variance = own["weight"] ** 2 @ own["purity_stderr"] ** 2 + 0.25**2 / 60
            assert abs(mean - oracle.ensemble_purity(circuit, [0, 1])) < 3 * variance**0.5


def test_u1_bricks_conserve_the_charge_of_a_state_that_is_not_trivial():
    state = mq.brickwork(6, 5, 0, seed=1, bricks="u1").to_cirq().final_state_vector()
    occupied = np.flatnonzero(abs(state) > 1e-6)
    assert {int(i).bit_count() for i in occupied} == {3} and len(occupied) == 20


@pytest.mark.parametrize("bricks", ["fsim(1)", "fsim(a, 1)", cirq.X, np.ones((4, 4))])
def test_bad_bricks_are_refused(tmp_path, bricks):
    with pytest.raises(mq.InputError, match="bricks"):
        family(tmp_path, bricks=bricks)


def by_kraus_operators(projective, strength, subsystem):
    """The ensemble purity if each measurement of this circuit were weak."""
    kraus = [np.diag(np.sqrt([1 + s * strength, 1 - s * strength]) / 2**0.5) for s in (1, -1)]
    states = [cirq.one_hot(index=(0,) * 4, shape=(2,) * 4, dtype=complex)]
    for op in projective.all_operations():
        axes = [qubit.x for qubit in op.qubits]
        maps = (
            kraus if cirq.is_measurement(op) else [cirq.unitary(op).reshape((2,) * 2 * len(axes))]
        )
        states = [cirq.targeted_left_multiply(m + 0j, s, axes) for s in states for m in maps]
    weights = [np.linalg.norm(state) ** 2 for state in states]
    return sum(oracle.purity(s, subsystem) / w for s, w in zip(states, weights, strict=True) if w)


@pytest.mark.parametrize(
    ("backend", "name"),
    [
        ("qsim", "two_stage"),
        ("qsim", "post_selection"),
        ("exact", "two_stage"),
        ("virtual:willow_pink", "auto"),
    ],
)
def test_weak_measurements_follow_their_kraus_operators(tmp_path, backend, name):
    strengths = [0, 1e-9, 0.7, 1 - 1e-12, 1] if name == "post_selection" else [0.7, 1]
    keys = {"rate": 0.35, "realizations": 1, "strength": strengths}
    sections = {"seed": 2, "protocol": {"name": name}, "sampling": {"error": 0.02}}
    rows = family(tmp_path / "run", backend, sections, **keys).summary.query(
        "observable == 'purity'"
    )
    family(tmp_path / "projective", sections={"seed": 2}, **keys | {"strength": 1})
    (projective,) = stored(tmp_path / "projective")
    assert set(rows["subsystem"]) == {"0 1"} and set(rows["qubits"]) == {4}
    expected = [by_kraus_operators(projective, s, [0, 1]) for s in strengths]
    assert np.ptp(expected) > 0.02
    assert backend == "exact" or list(rows["exact"]) == pytest.approx(expected, abs=1e-5)
    value, error = (
        rows.get(f"mitigated{x}", rows[y]) for x, y in (("", "estimate"), ("_stderr", "stderr"))
    )
    assert (abs(value - expected) < 3 * error + rows["bias_bound"]).all()


@pytest.mark.parametrize("backend", ["qsim", "exact"])
def test_a_weak_measurements_ancillas_are_no_part_of_a_saved_circuit_either(tmp_path, backend):
    hybrid = mq.brickwork(4, 3, 0.4, seed=1, strength=0.5)
    assert len(hybrid.qubits) > 5
    spec = {"circuit": {"circuits": [hybrid]}, "observable": {"subsystem": "every_cut"}}
    spec["sampling"] = {"records": 4, "settings": 4}
    results = mq.run(spec, tmp_path / "a", backend=backend, workers=1, report=False)
    assert set(results.summary["subsystem_size"]) == {1, 2, 3} and set(
        results.summary["qubits"]
    ) == {4}
    with pytest.raises(mq.InputError, match="qubit 4 is outside a circuit of 4"):
        mq.run(spec | {"observable": {"subsystem": [4]}}, tmp_path / "b", backend=backend)


def test_a_depth_sweep_can_follow_its_circuits(tmp_path):
    for same in (True, False):
        family(tmp_path / str(same), depth=[2, 4], realizations=1, same_circuits=same)
        short, long = stored(tmp_path / str(same))
        assert (long[: len(short)] == short) == same


def test_every_cut_in_a_sweep_over_sizes(tmp_path):
    sections = {"observable": {"subsystem": "every_cut"}, "sampling": {"error": 0.03}}
    results = family(tmp_path, sections=sections, qubits=[3, 4], realizations=1)
    rows = results.summary.query("observable == 'purity'")
    expected = [
        oracle.ensemble_purity(c, list(range(k)))
        for c in stored(tmp_path)
        for k in range(1, len(c.all_qubits()))
    ]
    assert list(rows["subsystem_size"]) == [1, 2, 1, 2, 3]
    assert (abs(rows["estimate"] - expected) <= 3 * rows["stderr"] + 1e-9).all()
