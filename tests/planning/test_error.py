"""Windows, Pauli bases, folding, and runs that size themselves."""

import json
import shutil
import tomllib

import cirq
import cirq_google
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mipt_qsvt as mq
from mipt_qsvt.analysis import pauli
from mipt_qsvt.circuits import reference, window
from mipt_qsvt.circuits.bases import basis_change
from mipt_qsvt.planning import counts
from mipt_qsvt.store.job_info import Request
from tests import oracle
from tests.tasks import compiled_task

AUTO = {"protocol": {"name": "auto"}}


def run(spec, out, backend="qsim"):
    return mq.run(spec, out, backend=backend, workers=1, report=False)


def sized(name, error=0.02, **sections):
    return oracle.case_spec(name, sampling={"error": error}, **sections)


def assert_near(row, value="estimate", error="stderr", slack=0.0):
    assert abs(row[value] - row["exact"]) <= 3 * row[error] + row["bias_bound"] + slack + 1e-9, row


@given(
    st.one_of(oracle.monitored_circuits(), oracle.adaptive_circuits()), st.sets(st.integers(0, 1))
)
def test_a_window_has_the_purity_of_the_whole_for_every_record(circuit, region):
    region = (*sorted(region),)
    found = window.window(mq.HybridCircuit.from_cirq(circuit), (region,), ())
    for record, (_, state) in oracle.distribution(circuit).items():
        labels = tuple(int(bit) * (i in found.labels) for i, bit in enumerate(record))
        (branch,), side = reference.behind(found, labels, found.sides[region])
        ours = oracle.purity(np.asarray(branch / np.linalg.norm(branch)), side)
        assert ours == pytest.approx(oracle.purity(state, region))
    cone, places = window.light_cone(found)
    side = [places[wire] for wire in found.sides[region]]
    mean = sum(oracle.purity(b, side) / np.vdot(b, b).real for b in reference.branches(cone))
    assert mean == pytest.approx(oracle.ensemble_purity(circuit, region))


@pytest.mark.parametrize(
    ("protocol", "more"),
    [
        ({"name": "two_stage"}, {}),
        ({"name": "two_stage"}, {"amplification": {"split": False, "encoding": "counter"}}),
        ({"name": "two_stage", "readout": "bell"}, {}),
        ({"name": "post_selection"}, {}),
        ({"name": "quantum_classical"}, {}),
        ({"name": "coherent"}, {"amplification": {"delta": 0.001, "p_star": 0.01}}),
        ({}, {"mixed": {"qubits": [1], "purified": True}}),
        ({}, {"mixed": {"qubits": [1], "degree": 1}}),
    ],
)
def test_every_protocol_reaches_its_error_through_a_window(tmp_path, protocol, more):
    spec = sized("small", protocol=protocol, **more)
    row = run(spec, tmp_path).summary.iloc[0]
    assert_near(row)
    assert row["stderr"] < 0.024 and row["qubits_read"] == "1"
    assert mq.validate(spec, records=3)["ok"].all()


@pytest.mark.parametrize("name", ["two_stage", "post_selection"])
def test_every_observable_in_pauli_bases(tmp_path, name):
    observable = {"subsystems": [[0], [2]], "paulis": ["X1 Z2", "Z3"], "pauli_moments": [1, 2]}
    observable["names"] = ["purity", "moment3", "mutual_information", "design_distance"]
    spec = sized("small", 0.01, observable=observable, protocol={"name": name})
    summary = run(spec, tmp_path).summary
    assert set(summary["bases"]) == {"pauli"} and len(summary) == 15
    for _, row in summary.iterrows():
        assert_near(row)
    assert mq.validate(spec, device="willow_pink")["ok"].all()


def test_validate_catches_a_window_that_is_too_narrow(monkeypatch):
    right = window._peeled
    monkeypatch.setattr(window, "_peeled", lambda hybrid, *_: right(hybrid, ((0,),), ()))
    assert not mq.validate(sized("medium"))["ok"].all()


@pytest.mark.parametrize("backend", ["qsim", "virtual:weber"])
def test_a_cut_that_no_gate_crosses_needs_no_job(tmp_path, backend):
    spec = {"circuit": {"qubits": 4, "depth": 1, "rate": 0.5, "realizations": 1}}
    summary = run(spec | {"observable": {"window": True}}, tmp_path, backend).summary
    assert list(summary["estimate"]) == [1, 0, 0] and not summary["stderr"].any()
    assert not (tmp_path / "samples").exists()


def test_fifty_qubits_are_amplified(tmp_path):
    hybrid = mq.brickwork(50, 4, 0.075, seed=18)  # 15 measurements, and a window of the median size
    cirq.to_json(hybrid.to_cirq(), tmp_path / "c.json")
    spec = {"circuit": {"file": tmp_path / "c.json"}, "sampling": {"error": 0.02}}
    assert_near(run(spec, tmp_path / "run").summary.iloc[0])


def test_the_bases_are_those_of_z_x_and_y_and_make_a_known_design():
    for turn, gate in zip(basis_change(pauli.BASES), (cirq.Z, cirq.X, cirq.Y), strict=True):
        assert np.allclose(turn.conj().T @ np.diag([1, -1]) @ turn, cirq.unitary(gate), atol=1e-6)
    every = pauli.letters(5, range(243), np.random.default_rng(0))
    assert len(np.unique(every, axis=0)) == 243
    assert all(len(np.unique(every[:9, [i, j]], axis=0)) == 9 for i in range(4) for j in range(i))


@pytest.mark.parametrize(("settings", "shots"), [(27, 32), (9, 2000)])
def test_rare_records_and_a_subset_of_settings_leave_no_bias(tmp_path, settings, shots):
    """With 32 shots of a setting, most of the 32 records lack most strings."""
    spec = oracle.case_spec(
        "twenty", observable={"window": True}, protocol={"name": "post_selection"}
    )
    spec["sampling"] = {"bases": "pauli", "settings": settings, "shots": shots}
    rows = [run(spec | {"seed": i}, tmp_path / str(i)).summary.iloc[0] for i in range(40)]
    errors = np.array([row["estimate"] - row["exact"] for row in rows])
    assert abs(errors.mean()) < 3 * errors.std() / 40**0.5
    ratio = np.sqrt(np.mean(errors**2) / np.mean([row["stderr"] ** 2 for row in rows]))
    assert 0.6 < ratio < 1 + 3 / 80**0.5


@pytest.mark.parametrize("device", ["willow_pink", "weber"])
def test_a_fold_is_the_same_circuit_with_three_times_the_gates(device):
    task = compiled_task(oracle.case("small"), device, sampling={"error": 0.02}, **AUTO)
    jobs = [task.job(Request(2, (("", 1),), 2, fold=fold))[0] for fold in (1, 3)]
    plain, folded = (
        cirq.resolve_parameters(j.circuit.to_cirq(), next(iter(j.sweep))) for j in jobs
    )
    cirq_google.engine.create_device_from_processor_id(device).validate_circuit(folded)
    # A qubit that is not read can end on a rotation about Z. The others differ in nothing.
    read = [q for op in plain.all_operations() if cirq.is_measurement(op) for q in op.qubits]
    order = [*read, *sorted(plain.all_qubits().difference(read))]
    apart = folded.unitary(order) @ plain.unitary(order).conj().T
    phases = np.diag(apart)[: len(apart) >> len(read)]
    assert np.allclose(apart, np.diag(np.tile(phases, 2 ** len(read))), atol=1e-5)
    pairs = [sum(len(op.qubits) == 2 for op in c.all_operations()) for c in (plain, folded)]
    assert pairs[1] == 3 * pairs[0] > 0


def test_folding_recovers_the_purity(tmp_path):
    spec = sized("small", 0.007, protocol={"name": "two_stage"}, amplification={"degree": 1})
    row = run(spec, tmp_path, "virtual:rainbow").summary.iloc[0]
    assert_near(row, "mitigated", "mitigated_stderr", row["mitigation_error"])
    assert row["exact"] - row["estimate"] > 2 * abs(row["exact"] - row["mitigated"]) + 0.02


def test_folding_recovers_pooled_purities_within_their_errors(tmp_path):
    """One circuit's miss is a draw of the coherent errors of its couplers, so several count."""
    every = [oracle.case("small"), *(mq.brickwork(4, 4, 0.15, seed=i) for i in range(9))]
    circuits = [{"circuit": circuit, "number": i} for i, circuit in enumerate(every)]
    spec = {"circuit": {"circuits": circuits}, "sampling": {"error": 0.007}} | AUTO
    rows = run(spec, tmp_path, "virtual:rainbow").summary.query("observable == 'purity'")
    raw, mitigated = (rows[name] - rows["exact"] for name in ("estimate", "mitigated"))
    stated = np.hypot(rows["mitigated_stderr"], rows["mitigation_error"]) + 1e-9  # some need no job
    assert np.sqrt(((mitigated / stated) ** 2).mean()) < 1 + 3 / np.sqrt(2 * len(rows))
    assert np.sqrt((raw**2).mean()) > 2 * np.sqrt((mitigated**2).mean()) + 0.02


def test_the_mitigations_own_error_covers_an_overshoot_behind_noisy_flags(tmp_path):
    spec = sized("small", 0.007, protocol={"name": "two_stage"}, amplification={"degree": 3})
    row = run(spec, tmp_path, "virtual:rainbow").summary.iloc[0]
    assert_near(row, "mitigated", "mitigated_stderr", row["mitigation_error"])
    assert row["mitigated_stderr"] < row["mitigation_error"] < 0.1


def test_the_seconds_are_those_of_the_jobs_and_near_the_plan(tmp_path):
    spec, spent = sized("wide", **AUTO), 0
    while len(jobs := mq.package(spec, "willow_pink", tmp_path / "run")):
        for name in jobs["job"]:
            job = cirq.read_json(tmp_path / f"run/jobs/{name}.json")
            sizes = job["circuit"], job["sweep"], job["repetitions"]
            spent += cirq_google.engine.estimate_run_sweep_time(*sizes)
            cirq.to_json(oracle.noiseless(*sizes, 0), tmp_path / f"{name}.json")
        mq.ingest(tmp_path / "run", tmp_path)
    row = mq.analyze(tmp_path / "run", report=False).summary.iloc[0]
    assert_near(row, "mitigated", "mitigated_stderr")
    assert row["processor_seconds"] == pytest.approx(spent) and spent < 40
    (planned,) = mq.plan(spec, "willow_pink").query("recommended")["seconds"]
    assert 1 / 3 < planned / spent < 3


def test_the_plan_names_the_cheapest_and_its_spec_runs(tmp_path):
    (row,) = mq.plan(oracle.case_spec("small"), "willow_pink").query("recommended").itertuples()
    assert row.protocol == "post_selection" and "spec asks for two_stage" in row.advice
    assert run(tomllib.loads(row.spec), tmp_path).summary["protocol"].iloc[0] == "post_selection"
    prices = {"job_seconds": 100, "setting_seconds": 0, "shot_seconds": 0}
    dear = mq.plan(oracle.case_spec("small", hardware=prices), "willow_pink")
    least = dear.groupby("protocol")["seconds"].min().round(-1).to_dict()
    assert least == {"post_selection": 300, "quantum_classical": 300, "two_stage": 400}


def test_without_a_device_shots_are_counted_and_amplifying_wins_for_many_measurements():
    deep = {"circuit": {"qubits": 4, "depth": 30, "rate": 0.15, "realizations": 1}, "seed": 2}
    table = mq.plan(deep | {"sampling": {"error": 0.02}}, None)
    assert table["seconds"].isna().all() and (table["shots"] > 0).all()
    assert list(table.query("recommended")["protocol"]) == ["two_stage"]


def shards(folder):
    return {path: path.read_bytes() for path in folder.glob("samples/*/*")}


@pytest.mark.parametrize("name", ["post_selection", "two_stage"])
def test_a_lower_error_extends_a_finished_run(tmp_path, name):
    first = run(sized("medium", 0.03, protocol={"name": name}), tmp_path).summary.iloc[0]
    before = shards(tmp_path)
    row = run(sized("medium", 0.005, protocol={"name": name}), tmp_path).summary.iloc[0]
    assert row["stderr"] < 0.006 < first["stderr"] and before.items() < shards(tmp_path).items()
    assert_near(row)
    with pytest.raises(mq.InputError, match=r"sampling\.error: 0\.005 in the folder"):
        run(sized("medium", 0.03, protocol={"name": name}), tmp_path)


@pytest.mark.parametrize("key", ["shots", "settings", "records", "error"])
def test_a_folder_of_format_1_is_topped_up(tmp_path, monkeypatch, key):
    monkeypatch.chdir(shutil.copytree(oracle.ROOT / "tests/format1_more", tmp_path / "old"))
    spec = json.loads((tmp_path / "old/qasm/run.json").read_text())["spec"]
    before, sampling = shards(tmp_path / "old/qasm"), spec["sampling"]
    more = {"error": 0.01} if key == "error" else sampling | {key: 3 * sampling[key]}
    results = run(spec | {"sampling": more}, "qasm")
    assert before.items() < shards(tmp_path / "old/qasm").items()
    assert_near(row := results.summary.iloc[0])
    if key == "error":
        assert row["stderr"] < 0.012
    else:
        assert row["records"] == more["records"]
        assert set(results.records["settings"]) == {more["settings"]}
        assert set(results.records["shots"]) == {more["settings"] * more["shots"]}


FAMILY = {"circuit": {"qubits": 4, "depth": 3, "rate": [0.1, 0.3], "bricks": "cz"}, **AUTO}


def test_a_family_gains_circuits_and_shares_its_calibration(tmp_path):
    results = run(FAMILY | {"sampling": {"error": 0.035}}, tmp_path, "virtual:willow_pink")
    rows = results.summary.query("observable == 'purity'")
    assert (rows["mitigated_stderr"] < 0.042).all() and rows["realizations"].max() > 16
    assert len(list(tmp_path.glob("samples/readout/*"))) <= 3 and 0 not in set(
        results.shots["round"]
    )
    assert mq.analyze(tmp_path, report=False).summary.equals(results.summary)
    for _, row in rows.iterrows():
        assert_near(row, "mitigated", "mitigated_stderr")


def test_a_cap_stops_the_run_with_the_error_that_it_reached(tmp_path):
    spec = oracle.case_spec("small", **AUTO)
    with pytest.raises(mq.InputError, match=r"max_seconds is 1, but the first round alone"):
        run(
            spec | {"sampling": {"error": 0.02, "max_seconds": 1}},
            tmp_path / "a",
            "virtual:willow_pink",
        )
    for folder, error in (("a", 0.02), ("a", 0.001), ("b", 0.001)):
        sampling = {"error": error, "max_seconds": 20}
        results = run(spec | {"sampling": sampling}, tmp_path / folder, "virtual:willow_pink")
        assert results.summary["processor_seconds"].iloc[0] <= 20
        assert any("stopped at an error of 0.0" in note for note in results.notes) == (error < 0.01)


@pytest.mark.parametrize("settings", [[9], [9, 81]])
def test_shots_are_not_spent_on_an_error_that_only_settings_can_lower(settings):
    problem = counts.Problem(4, "pauli", 1, 1, 1, 0.6, [[1.5, 0.1, 4e-5]] * 2)
    found = counts.cheapest(problem, 0.03, settings, None, None)
    assert found.shots < 10**5 and (found.error <= 0.03) == (81 in settings)


def test_an_error_added_to_a_run_without_a_window_keeps_the_whole_circuit(tmp_path):
    counts = {"records": 20, "settings": 8, "shots": 32}
    run(oracle.case_spec("small", sampling=counts), tmp_path)
    row = run(oracle.case_spec("small", sampling={"error": 0.02}), tmp_path).summary.iloc[0]
    assert_near(row)
    assert row["stderr"] < 0.024 and row["qubits_read"] == "4"


def test_an_error_added_to_a_family_on_a_device_mitigates_old_and_new_circuits(tmp_path):
    family = {"qubits": 3, "depth": 2, "rate": 0.2, "bricks": "cz"}
    spec = {"circuit": family | {"realizations": 2}, "protocol": {"name": "post_selection"}}
    run(spec | {"sampling": {"settings": 32}}, tmp_path, "virtual:willow_pink")
    spec |= {"circuit": family | {"realizations": 4}, "sampling": {"error": 0.2}}
    row = run(spec, tmp_path, "virtual:willow_pink").summary.iloc[0]
    designs = (json.loads(path.read_text()) for path in tmp_path.glob("circuits/q*.about.json"))
    assert sorted(d["mitigation"] for d in designs) == ["both_sides"] * 2 + ["twirled_folding"] * 2
    assert_near(row, "mitigated", "mitigated_stderr")


def test_settings_beyond_the_pauli_bases_do_not_multiply_chosen_shots():
    hybrid = mq.brickwork(4, 3, 0.2, seed=1)
    keys = {"error": 0.02, "bases": "pauli"}
    free, fixed = (
        compiled_task(hybrid, protocol={"name": "post_selection"}, sampling=keys | more).design
        for more in ({}, {"settings": 500})
    )
    assert fixed.budget.settings == 3**fixed.facts.read
    assert fixed.budget.shots <= free.budget.shots


def test_the_cap_holds_when_a_sweep_grows(tmp_path):
    family = {"qubits": 4, "depth": 3, "rate": [0.1], "bricks": "cz", "realizations": 2}
    spec = AUTO | {"circuit": family, "sampling": {"error": 0.2, "max_seconds": 60}}
    spent = run(spec, tmp_path, "virtual:willow_pink").summary["processor_seconds"][0]
    spec["circuit"] = family | {"rate": [0.1, 0.11]}
    spec["sampling"] = {"error": 0.2, "max_seconds": spent + 1}
    with pytest.raises(mq.InputError, match=f"{spent:.0f} are spent"):
        run(spec, tmp_path, "virtual:willow_pink")
    spec["circuit"] = family
    assert run(spec, tmp_path, "virtual:willow_pink").summary["processor_seconds"][0] == spent


def test_a_maximally_mixed_side_has_an_error_bar(tmp_path):
    a, b = cirq.LineQubit.range(2)
    pair = cirq.Circuit(cirq.H(a), cirq.CNOT(a, b))
    spec = {
        "circuit": {"circuits": [{"circuit": pair, "copy": i} for i in range(40)]},
        "protocol": {"name": "post_selection"},
        "observable": {"window": True},
        "sampling": {"bases": "pauli", "settings": 3, "shots": 400},
    }
    rows = run(spec, tmp_path).summary.query("observable == 'purity'")
    # X, Y and Z each give a square of variance 2 / shots^2, and the purity has half their sum.
    assert np.allclose(rows["stderr"].median(), np.sqrt(6) / 2 / 400, rtol=0.4)
    assert rows["stderr"].min() > 0
    assert ((rows["ci95_low"] <= 0.5) & (rows["ci95_high"] >= 0.5)).sum() >= 35  # 38 less 2 sigma
