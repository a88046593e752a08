"""The numbers that a run reports, against exact ones."""

import cirq
import numpy as np
import pytest
from scipy import stats

import mipt_qsvt as mq
from experiments import error_bars
from tests import oracle

a, b, c = cirq.LineQubit.range(3)


def run(spec, folder):
    results = mq.run(spec, folder / "run", workers=1, report=False)
    return results, results.summary.set_index("observable")


def file_spec(circuit, folder, **sections):
    cirq.to_json(cirq.Circuit(circuit), folder / "circuit.json")
    return {"circuit": {"file": str(folder / "circuit.json")}, **sections}


@pytest.mark.parametrize("name", oracle.EXPECTED)
def test_the_example_circuits(name, tmp_path):
    _, summary = run(oracle.case_spec(name, sampling={"records": 24, "settings": 48}), tmp_path)
    row, expected = summary.loc["purity"], oracle.EXPECTED[name]
    assert abs(row["estimate"] - expected["ensemble_purity"]) < 3 * row["stderr"]
    assert abs(row["estimate"] - expected["purity_of_record_averaged_state"]) > 6 * row["stderr"]
    assert row["bias_bound"] == 0


@pytest.mark.parametrize("encoding", ["swap", "cnot", "counter"])
@pytest.mark.parametrize("split", [True, False])
def test_each_record_and_each_observable(encoding, split, tmp_path):
    circuit, subsystem = mq.brickwork(5, 4, 0.2, seed=4).to_cirq(), [0, 3]
    spec = file_spec(
        circuit,
        tmp_path,
        observable={"subsystem": subsystem},
        sampling={"records": 300, "settings": 200, "shots": 64},
        amplification={"encoding": encoding, "split": split},
    )
    results, summary = run(spec, tmp_path)
    exact = {
        r: (p, oracle.purity(s, subsystem)) for r, (p, s) in oracle.distribution(circuit).items()
    }
    assert len(exact) >= 8
    for row in results.records.itertuples():
        assert abs(row.purity - exact[row.record][1]) < 4.5 * row.purity_stderr
    weights, purities = np.array(list(exact.values())).T
    expected = [weights @ purities, -np.log2(weights @ purities), weights @ -np.log2(purities)]
    np.testing.assert_allclose(summary["exact"], expected)
    assert (abs(summary["estimate"] - expected) < 3.5 * summary["stderr"]).all()


# Outcome 0 (80%) leaves a product state, and outcome 1 a Bell pair: the purity is 0.9.
BIASED_COIN = [
    cirq.ry(2 * np.arcsin(np.sqrt(0.2)))(c),
    cirq.H(a),
    cirq.TOFFOLI(c, a, b),
    cirq.measure(c),
]


def test_flag_failures_cost_shots_and_add_no_bias(tmp_path):
    sampling = {"records": 5000, "settings": 2000, "shots": 64}
    spec = file_spec(BIASED_COIN, tmp_path, sampling=sampling, amplification={"degree": 1})
    row = run(spec, tmp_path)[1].loc["purity"]
    by_flagged_shots = (0.8**2 + 0.2**2 / 2) / (0.8**2 + 0.2**2)
    assert abs(row["estimate"] - 0.9) < 3 * row["stderr"] < abs(row["estimate"] - by_flagged_shots)
    assert row["flag_rate"] == pytest.approx(0.68, abs=4 * 0.6 * np.sqrt(0.16 / 5000))


@pytest.mark.parametrize("amplification", [{"degree": 1}, {"p_star": 0.99}])
def test_starved_records_are_run_again_or_reported(amplification, tmp_path):
    def outcome(retries):
        sampling = {"records": 50, "settings": 8, "shots": 3, "retries": retries}
        spec = oracle.case_spec("medium", sampling=sampling, amplification=amplification)
        results, summary = run(spec, tmp_path / str(retries))
        return results, summary.loc["purity"]

    results, row = outcome(0)
    unresolved = results.records.query("not resolved")["draws"].sum() / 50
    assert unresolved > 0.3
    assert row["bias_bound"] == pytest.approx(unresolved * (1 - 1 / 8))
    assert "too few flagged shots" in results.notes[0]
    results, row = outcome(8)
    assert row["bias_bound"] == 0
    assert results.shots["round"].max() > 2
    assert abs(row["estimate"] - row["exact"]) < 3 * row["stderr"]


def test_no_flagged_shot_at_all_gives_no_number(tmp_path):
    sampling = {"records": 3, "settings": 2, "shots": 2, "retries": 0}
    spec = oracle.case_spec("large", sampling=sampling, amplification={"degree": 1})
    summary = mq.run(spec, tmp_path, workers=1).summary
    assert summary["estimate"].isna().all()
    assert summary["bias_bound"].tolist() == [1 - 2**-5, 5, 5]


@pytest.mark.parametrize(
    ("circuit", "exact"),
    [
        ([cirq.H(a), cirq.CNOT(a, b)], 0.5),
        ([cirq.measure(a), cirq.H(a), cirq.CNOT(a, b)], 0.5),
        ([cirq.H(a), cirq.CNOT(a, b), cirq.measure(a, b)], 1),
        ([cirq.H(a), cirq.CNOT(a, b), cirq.measure(a)], 1),
        ([cirq.H(a), cirq.measure(a), cirq.reset(a), cirq.H(a)], 1),
        ([cirq.I(a), cirq.I(b)], 1),
    ],
)
@pytest.mark.parametrize("split", [True, False])
def test_degenerate_circuits(circuit, exact, split, tmp_path):
    row = run(file_spec(circuit, tmp_path, amplification={"split": split}), tmp_path)[1].loc[
        "purity"
    ]
    assert abs(row["estimate"] - exact) <= 3.5 * row["stderr"] < 0.25
    assert row["exact"] == pytest.approx(exact)


def test_a_noisy_entropy_says_so(tmp_path):
    sampling = {"records": 20, "settings": 4, "shots": 8}
    spec = oracle.case_spec("large", sampling=sampling, observable={"names": "mean_renyi2"})
    results, summary = run(spec, tmp_path)
    row = summary.loc["mean_renyi2"]
    assert abs(row["estimate"] - row["exact"]) < row["bias_bound"]
    assert any("too noisy" in note for note in results.notes)


def test_one_record_gives_no_error_bar(tmp_path):
    results, summary = run(oracle.case_spec("small", sampling={"records": 1}), tmp_path)
    assert np.isnan(summary.loc["purity", "stderr"])
    assert any("error bar is missing" in note for note in results.notes)


@pytest.mark.parametrize("scenario", [("small", 1, 5, 12, 8), ("family", 4, 2, 8, 16)])
def test_intervals_cover(scenario):
    seeds = 60
    found = error_bars.coverage(scenario, seeds, trajectories=500)
    assert found["covered"] >= stats.binom.ppf(0.001, seeds, 0.95) / seeds
    # Bars that are too wide would cover as well. Neither scenario has under 3 degrees of freedom.
    widest = stats.t.ppf(0.975, 3) / 1.96 * (1 + 3 / np.sqrt(2 * seeds))
    assert found["mean_stderr"] < widest * found["scatter"]
