"""A mitigated value is right within its errors, or withheld with the reason."""

import re
import tomllib

import cirq
import numpy as np
import pandas as pd
import pytest

import mipt_qsvt as mq
from experiments import other_noise
from mipt_qsvt.analysis.uncertain import Uncertain, weighted_sum
from mipt_qsvt.mitigations.folding import TwirledFolding
from mipt_qsvt.observables.moments import moment_of
from mipt_qsvt.store.samples import Samples
from tests import oracle

POOLED = {"protocol": {"name": "post_selection"}}
SMALL = oracle.case_spec("small", sampling={"error": 0.01}, **POOLED)
PURITY = oracle.EXPECTED["small"]["ensemble_purity"]


def run(spec, out, backend, **options):
    return mq.run(POOLED | spec, out, backend=backend, workers=1, report=False, **options)


def on_chip(spec, out, **noise):
    return run(spec, out, other_noise.Chip(0, **noise), device="willow_pink")


def assert_right(row, exact):
    total = np.hypot(row["mitigated_stderr"], row["mitigation_error"])
    assert abs(row["mitigated"] - exact) < 3 * total
    assert row["mitigated_ci95_high"] - row["mitigated"] == pytest.approx(1.96 * total, rel=1e-3)


def test_an_entropy_is_mitigated_through_its_purity(tmp_path):
    circuit = mq.brickwork(4, 12, 0.04, seed=2)
    spec = {"circuit": {"circuits": [circuit]}, "observable": {"names": ["mean_renyi2"]}}
    row = run(spec | {"sampling": {"error": 0.03}}, tmp_path, "virtual:weber").summary.iloc[0]
    states = oracle.distribution(circuit.to_cirq()).values()
    assert_right(row, exact := sum(-p * np.log2(oracle.purity(s, [0, 1])) for p, s in states))
    assert abs(row["mitigated"] - exact) < (row["estimate"] - exact) / 3 and row["signal"] < 0.7


@pytest.mark.parametrize("seed", range(2))
def test_a_purity_on_its_floor_says_so(tmp_path, seed):
    """The seed picks the folded run's pulses, and so which of the two runs decay raises more."""
    a, b, c = cirq.LineQubit.range(3)
    circuit = cirq.Circuit(cirq.H(a), cirq.CNOT(a, b), cirq.CNOT(b, c), cirq.H(c), cirq.measure(c))
    spec = {"seed": seed, "circuit": {"circuits": [circuit]}, "observable": {"subsystem": [0]}}
    results = run(spec | {"sampling": {"error": 0.01}}, tmp_path, "virtual:rainbow")
    assert_right(row := results.summary.iloc[0], 0.5)
    assert row["mitigated_ci95_low"] < 0.5 < row["mitigated_ci95_high"]
    assert any("on its floor" in note for note in results.notes)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    """The device's qubits that hold a data bit and a record's bit."""
    on_chip(SMALL, folder := tmp_path_factory.mktemp("healthy"))
    job = Samples.from_parquet(next(folder.glob("samples/circuit/*")).read_bytes())
    places = {"data": job.places[0], "record": job.holders[0][1]}
    return {kind: cirq.GridQubit(*map(int, at.split("_"))) for kind, at in places.items()}


@pytest.mark.parametrize("kind", ["data", "record"])
def test_a_stuck_qubit_is_named_and_the_advice_works(tmp_path, read, kind):
    stuck = {read[kind]: (0, 1)}
    results = on_chip(SMALL, tmp_path / "a", misread=stuck)
    assert results.summary["mitigated"].isna().all()
    (note,) = (note for note in results.notes if str(read[kind]) in note)
    hardware = tomllib.loads(re.search("exclude = .*", note)[0])
    again = on_chip(SMALL | {"hardware": hardware}, tmp_path / "b", misread=stuck)
    assert_right(again.summary.iloc[0], PURITY)


@pytest.mark.parametrize("kind", ["data", "record"])
def test_a_poor_qubit_is_corrected(tmp_path, read, kind):
    row = on_chip(SMALL, tmp_path, misread={read[kind]: (0.05, 0.25)}).summary.iloc[0]
    assert_right(row, PURITY)
    assert abs(row["mitigated"] - PURITY) < 3 * row["mitigated_stderr"] < PURITY - row["estimate"]


def test_a_poor_flag_qubit_widens_the_error(tmp_path):
    spec = SMALL | {"protocol": {"name": "two_stage"}, "amplification": {"degree": 1}}
    on_chip(spec, tmp_path / "a")
    jobs = (Samples.from_parquet(path.read_bytes()) for path in tmp_path.glob("a/samples/*/*"))
    poor = {cirq.GridQubit(*map(int, at.split("_"))) for job in jobs for at in job.flag_places}
    results = on_chip(spec, tmp_path / "b", misread=dict.fromkeys(poor, (0.05, 0.25)))
    assert_right(results.summary.iloc[0], PURITY)
    assert any("often misread" in note for note in results.notes)


@pytest.mark.parametrize("noise", other_noise.NOISES)
def test_noise_that_the_virtual_processors_lack(noise):
    rows = pd.DataFrame(other_noise.rows(noise, 3))
    for _, row in rows.iterrows():
        total = np.hypot(row["mitigated_stderr"], row["mitigation_error"])
        assert abs(row["mitigated"] - row["exact"]) < 3 * total + 1e-9
    found = other_noise.judged(rows)
    assert found["rms"] < found["raw_rms"] / 2


def test_the_shots_of_each_fold_give_its_own_purity(tmp_path):
    a, b = cirq.LineQubit.range(2)
    gates = [cirq.ry(0.5)(a), cirq.CNOT(a, b), cirq.rx(0.3)(b), cirq.CZ(a, b)]
    spec = {"circuit": {"circuits": [cirq.Circuit(gates)]}, "observable": {"window": True}}
    spec["sampling"] = {"settings": 30, "shots": 200, "bases": "random"}
    results, purities = on_chip(spec, tmp_path, depolarising=0.05), {}
    for fold, shots in results.shots.query("round == 2").groupby("fold"):
        bits = shots["bits"].str.replace("-", "").astype(int).to_numpy()
        purities[fold] = mq.randomized_purity(bits.reshape(30, -1, 1)).value
    assert purities[1] == pytest.approx(results.summary["estimate"][0])
    assert purities[3] < purities[1]


def test_a_few_circuits_without_an_overlap_do_not_cost_a_family_its_third_level():
    """As when "auto" reads one circuit in the Bell basis. The excess without noise is 0.3."""

    def mitigated(lacking):
        levels = {k: 0.25 + 0.3 * np.exp(-0.8 * k + 0.05 * k**2) for k in (1, 2, 3)}
        own = {f"term 0 {k}": y for k, y in levels.items()} | {"term 0 floor": 0.25}
        own |= {"forecast": 0.5, "unscaled": 0, "shortfall": 0}
        full = {name: Uncertain(value) for name, value in own.items()}
        partial = {name: one for name, one in full.items() if name != "term 0 2"}
        circuits, model = [partial] * lacking + [full] * (8 - lacking), TwirledFolding()
        each = model.in_common(circuits)
        means = {name: weighted_sum((1 / 8, one) for one in some) for name, some in each.items()}
        return model.infer(moment_of((0, 1)), means, circuits)

    assert mitigated(2).value.value == pytest.approx(mitigated(0).value.value)
    assert mitigated(2).value.value == pytest.approx(0.55, abs=0.015) and not mitigated(2).warning
    assert mitigated(7).value.value < 0.52 and "two levels" in mitigated(7).warning
