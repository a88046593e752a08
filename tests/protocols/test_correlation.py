"""A scrambled reference qubit, by correlation with the ideal circuit."""

import tomllib

import cirq
import cirq_google
import numpy as np
import pandas as pd
import pytest

import mipt_qsvt as mq
from tests import oracle
from tests.tasks import compiled_task

REFERENCE = {"mixed": {"qubits": "middle"}, "observable": {"subsystem": "reference"}}
CORRELATION = REFERENCE | {"protocol": {"name": "quantum_classical"}}
NEW = {"scramble": 2, "fixed_count": True, "reset": True}
SMALL = mq.brickwork(3, 3, 0.34, seed=3, **NEW)


def run(spec, out, backend="qsim", **options):
    return mq.run(spec, out, **{"backend": backend, "workers": 1, "report": False} | options)


def own(circuit, **sampling):
    return CORRELATION | {"circuit": {"circuits": [circuit]}, "sampling": sampling}


def purity_of_reference(circuit):
    reference = cirq.LineQubit(size := len(circuit.all_qubits()))
    pair = cirq.Circuit(cirq.H(reference), cirq.CNOT(reference, cirq.LineQubit(size // 2)))
    return oracle.ensemble_purity(pair + circuit, [size])


def places(hybrid):
    keys = hybrid.to_cirq().all_measurement_key_names()
    return [tuple(map(int, key[1:].split("_"))) for key in keys]


def test_a_fixed_count_is_rounded_at_random_and_spares_the_scrambling():
    family = [places(mq.brickwork(4, 3, 0.2, seed=i, **NEW)) for i in range(300)]
    counts = np.array(list(map(len, family)))
    assert set(counts) == {2, 3} and abs(counts.mean() - 2.4) < 3 * np.sqrt(0.24 / 300)
    seen = pd.Series([place for some in family for place in some]).value_counts()
    assert sorted(seen.index) == [(layer, qubit) for layer in (2, 3, 4) for qubit in range(4)]
    assert (abs(seen - 60) < 4 * np.sqrt(300 * 0.2 * 0.8)).all()


def test_a_reset_follows_each_measurement_and_leaves_the_gates_as_they_are():
    plain, reset = (mq.brickwork(3, 2, 1, seed=1, reset=r).to_cirq() for r in (False, True))
    others = [op for op in reset.all_operations() if op.gate != cirq.ResetChannel()]
    assert others == list(plain.all_operations())
    assert all(abs(state.flat[0]) > 0.999 for _, state in oracle.distribution(reset).values())


@pytest.mark.parametrize("backend", ["qsim", "exact", "virtual:willow_pink"])
def test_the_new_keys_give_the_same_circuits_on_every_backend(tmp_path, backend):
    family = {"qubits": [2, 3], "depth": "1L", "rate": 0.3, "realizations": 2} | NEW
    spec = CORRELATION | {"circuit": family | {"scramble": "0.5L"}}
    run(spec | {"sampling": {"shots": 16}}, tmp_path / "circuits")
    sampling = {"records": 2000} if backend == "exact" else {"settings": 3, "shots": 3000}
    rows = run(spec | {"sampling": sampling}, tmp_path / "run", backend).summary
    rows = rows.query("observable == 'purity'")
    assert list(rows["scramble"]) == [1, 2]
    for _, row in rows.iterrows():
        paths = (tmp_path / "circuits/circuits").glob(f"q{row['qubits']}-*reset.json")
        exact = np.mean([purity_of_reference(cirq.read_json(path)) for path in paths])
        # One shot has a variance below 3/4, which the extrapolation raises up to fourfold.
        assert abs(row.get("mitigated", row["estimate"]) - exact) < 3 * np.sqrt(3 / 18_000)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"circuit": {"same_circuits": True}}, "fixed_count.*same_circuits"),
        ({"circuit": {"strength": 0.5}}, "reset needs projective"),
        ({"circuit": {"scramble": -1}}, "scramble"),
        ({"mixed": {"qubits": "centre"}}, 'list of qubits or "middle"'),
    ],
)
def test_what_does_not_go_together_is_named(tmp_path, change, cause):
    spec = CORRELATION | {"circuit": {"qubits": 3, "depth": 2, "rate": 0.3} | NEW}
    with pytest.raises(mq.InputError, match=cause):
        run(spec | {key: spec[key] | keys for key, keys in change.items()}, tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_the_middle_of_a_file_is_refused_with_advice(tmp_path):
    with pytest.raises(mq.InputError, match="give the qubit's number"):
        run(oracle.case_spec("small", **CORRELATION), tmp_path)


@pytest.mark.parametrize("bases", ["pauli", "random"])
def test_the_error_bar_is_the_scatter_over_seeds(tmp_path, bases):
    spec = own(SMALL, bases=bases, settings=3 if bases == "pauli" else 30, shots=40)
    rows = pd.concat(run(spec | {"seed": i}, tmp_path / str(i)).summary.head(1) for i in range(50))
    errors = rows["estimate"] - purity_of_reference(SMALL.to_cirq())
    assert abs(errors.mean()) < 3 * errors.std() / 50**0.5
    assert errors.std() / rows["stderr"].mean() == pytest.approx(1, abs=0.3)


class Impostor(cirq.Sampler):
    """Gives random bits, or the shots of a circuit with other gates in the same bases."""

    def __init__(self, seed, random_bits):
        self.seed, self.random_bits = seed, random_bits

    def run_sweep(self, program, params, repetitions=1):
        rng = np.random.RandomState(self.seed)

        def other(op):
            if cirq.is_measurement(op) or cirq.is_parameterized(op):
                return op
            matrix = cirq.testing.random_unitary(2 ** len(op.qubits), random_state=rng)
            return cirq.MatrixGate(matrix).on(*op.qubits)

        circuit = program.map_operations(other)
        if self.random_bits:
            circuit = cirq.Circuit(cirq.H.on_each(program.all_qubits())) + program[-1:]
        return cirq.Simulator(seed=self.seed).run_sweep(circuit, params, repetitions)


@pytest.mark.parametrize("random_bits", [True, False])
def test_the_signal_vanishes_with_shots_that_are_not_of_the_circuit(tmp_path, random_bits):
    spec = own(SMALL, settings=3, shots=300)
    runs = (run(spec, tmp_path / str(i), Impostor(i, random_bits)) for i in range(12))
    found = [results.summary["estimate"][0] for results in runs]
    error = np.std(found, ddof=1) / 12**0.5
    assert abs(np.mean(found) - 0.5) < 3.5 * error < purity_of_reference(SMALL.to_cirq()) - 0.5


def test_the_bounds_hold_for_the_noisy_state(tmp_path):
    """The reference alone is depolarised, so its true purity and entropy follow from the ideal."""
    a, b = cirq.LineQubit.range(2)
    circuit = cirq.Circuit(cirq.H(a), (cirq.CZ**0.7)(a, b), cirq.ry(1.2)(a), cirq.measure(a))
    shrunk, r = 0.8, cirq.LineQubit(2)
    whole = cirq.Circuit(cirq.H(r), cirq.CNOT(r, b)) + circuit
    branches = oracle.distribution(whole).values()
    chances, purities = np.array([(p, oracle.purity(state, [2])) for p, state in branches]).T

    class Depolarised(cirq.Sampler):
        def run_sweep(self, program, params, repetitions=1):
            *body, read = program
            noise = cirq.depolarize(0.75 * (1 - shrunk)).on(
                min(read, key=cirq.measurement_key_name).qubits[0]
            )
            noisy = cirq.Circuit(*body, cirq.Moment(noise), read)
            return cirq.DensityMatrixSimulator(seed=0).run_sweep(noisy, params, repetitions)

    results = run(own(circuit, settings=3, shots=20_000), tmp_path, Depolarised())
    row, spectra = (
        results.summary.iloc[0],
        (1 + shrunk * np.outer([1, -1], np.sqrt(2 * purities - 1))) / 2,
    )
    true = {"purity_lower_bound": (spectra**2).sum(axis=0) @ chances}
    true["entropy_upper_bound"] = -(spectra * np.log2(spectra)).sum(axis=0) @ chances
    for name, value in true.items():  # both are tight for this noise
        assert abs(row[name] - value) < 3 * row[f"{name}_stderr"] < 0.02
    assert row["estimate"] > true["purity_lower_bound"] + 0.03
    assert any("lean on a simulation" in note for note in results.notes)


def test_forty_measurements_need_no_more_shots(tmp_path):
    circuit = mq.brickwork(6, 30, 0.23, seed=1, fixed_count=True, reset=True)
    spec = own(circuit, error=0.01) | {"observable": {"subsystem": [0]}}
    row = run(spec, tmp_path / "a").summary.iloc[0]
    exact = run(spec | {"sampling": {"records": 3000}}, tmp_path / "b", "exact").summary.iloc[0]
    assert abs(row["estimate"] - exact["estimate"]) < 3 * np.hypot(row["stderr"], exact["stderr"])
    assert circuit.num_measurements > 40 and row["shots"] < 50_000


def test_the_plan_shows_the_saving_and_auto_never_takes_it():
    circuit = mq.brickwork(6, 12, 0.2, seed=1, fixed_count=True, scramble=6)
    spec = own(circuit, error=0.02) | {"protocol": {"name": "auto"}}
    table = mq.plan(spec, None)
    (best,), shots = (
        table.query("recommended").itertuples(),
        table.groupby("protocol")["shots"].min(),
    )
    assert best.protocol != "quantum_classical" and shots["quantum_classical"] < best.shots / 2
    assert f"about {shots['quantum_classical']:,.0f} shots" in best.advice
    asked = mq.plan(own(circuit, error=0.02), None).query("recommended")
    assert list(asked["protocol"]) == ["quantum_classical"]


def test_a_measurement_with_a_reset_takes_one_syc():
    further, measurements = 0, 0
    for seed in range(3):
        hybrid = mq.brickwork(6, 6, 0.3, seed=seed, bricks="syc", ending="bulk", **NEW)
        task = compiled_task(hybrid, "weber", protocol={"name": "quantum_classical"})
        bricks = sum(op.gate == cirq_google.SYC for op in hybrid.to_cirq().all_operations())
        further += task.main[1].compiled.gates - bricks
        measurements += hybrid.num_measurements
    assert 0 < further <= measurements


@pytest.mark.parametrize(("name", "device"), [("willow", "willow_pink"), ("weber", "weber")])
def test_the_shipped_specs_go_through_package_and_ingest(tmp_path, name, device):
    spec = tomllib.loads((oracle.ROOT / f"experiments/crossing_{name}.toml").read_text("utf-8"))
    spec["circuit"] |= {"qubits": 4, "rate": 0.2, "realizations": 2}
    while len(jobs := mq.package(spec, device, tmp_path / "run")):
        for i, job in enumerate(jobs["job"]):
            content = cirq.read_json(tmp_path / f"run/jobs/{job}.json")
            results = oracle.noiseless(
                content["circuit"], content["sweep"], content["repetitions"], i
            )
            cirq.to_json(results, tmp_path / f"{job}.json")
        mq.ingest(tmp_path / "run", tmp_path)
    results = mq.analyze(tmp_path / "run", report=False)
    row = results.summary.iloc[0]
    assert set(results.shots["fold"]) == ({1, 2, 3} if name == "weber" else {1, 3})
    assert abs(row["mitigated"] - row["exact"]) < 3 * np.sqrt(3 / row["shots"])


def curves(**columns):
    """Straight lines that cross at 0.17 if they are mitigated, and never if they are not."""
    table = pd.DataFrame(
        [(q, p) for q in (4, 6, 8) for p in np.linspace(0.05, 0.3, 6)], columns=["qubits", "rate"]
    )
    value = 0.7 + table["qubits"] * (table["rate"] - 0.17) / 6
    table = table.assign(observable="purity", subsystem="reference", bricks="haar", stderr=0.003)
    return table.assign(
        estimate=value - 0.05 * table["qubits"], mitigated=value, mitigated_stderr=0.003, **columns
    )


def test_the_crossings_are_of_the_mitigated_values_and_are_not_called_critical():
    scaling = mq.finite_size_scaling(curves(scramble=4))
    assert np.allclose(scaling.crossings["rate"], 0.17) and (scaling.crossings["stderr"] > 0).all()
    assert np.isnan(scaling.p_c.value) and np.isnan(scaling.nu.value)


def test_an_unscrambled_reference_has_no_crossing():
    with pytest.raises(mq.InputError, match="not scrambled"):
        mq.finite_size_scaling(curves(), observable="purity")


def test_the_report_gives_the_crossing(tmp_path):
    family = {"qubits": [2, 6], "depth": "1L", "rate": [0.03, 0.2, 0.5], "realizations": 12}
    spec = REFERENCE | {"circuit": family | NEW | {"scramble": "1L"}, "sampling": {"records": 20}}
    results = run(spec, tmp_path, "exact", report=True)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert f"{results.scaling.crossings['rate'][0]:.3f} ±" in page
    assert "crossing of small sizes" in page and "p_c" not in page
