"""The purity from pairs of shots that share a record."""

import re
import tracemalloc

import cirq
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import mipt_qsvt as mq
from mipt_qsvt.analysis.collisions import mean_over_pairs
from mipt_qsvt.analysis.uncertain import Uncertain
from mipt_qsvt.backends import replay
from mipt_qsvt.circuits.window import window
from tests import oracle

NAME = "collision_purity"
# Its two means differ by 0.06.
CIRCUIT = mq.brickwork(4, 5, 0.4, seed=9, ending="bulk").to_cirq()


def run(spec, out, backend="qsim"):
    return mq.run(spec, out, backend=backend, workers=1, report=False)


def own(circuit=CIRCUIT, subsystem=(1,), names=(NAME,), **sampling):
    observable = {"subsystem": list(subsystem), "names": list(names)}
    return {"circuit": {"circuits": [circuit]}, "observable": observable, "sampling": sampling}


def table(circuit, subsystem):
    """Each record's bits, probability and purity."""
    rows = []
    for record, (probability, state) in oracle.distribution(circuit).items():
        block = np.moveaxis(state, subsystem, range(len(subsystem))).reshape(
            2 ** len(subsystem), -1
        )
        rows.append((list(map(int, record)), probability, (abs(block @ block.conj().T) ** 2).sum()))
    return tuple(map(np.array, zip(*rows, strict=True)))


def truth(circuit=CIRCUIT, subsystem=(1,), power=2):
    _, probabilities, purities = table(circuit, subsystem)
    return np.average(purities, weights=probabilities**power)


def row_of(results, name=NAME):
    return results.summary.set_index("observable").loc[name]


@pytest.mark.parametrize("bases", ["pauli", "random"])
def test_it_is_the_mean_by_squared_probabilities_and_not_borns(tmp_path, bases):
    results = run(own(names=["purity", NAME], bases=bases, settings=200, shots=1500), tmp_path)
    pairs, born = row_of(results), row_of(results, "purity")
    assert pairs["exact"] == pytest.approx(truth()) and born["exact"] == pytest.approx(
        truth(power=1)
    )
    assert abs(pairs["estimate"] - truth()) < 4 * pairs["stderr"]
    assert abs(pairs["estimate"] - born["estimate"]) > 0.03


def test_the_pairs_are_those_that_pandas_counts(tmp_path):
    results = run(own(settings=3, shots=300), tmp_path)
    counts = results.shots["record"].value_counts()
    assert row_of(results)["colliding_pairs"] == (counts * (counts - 1) // 2).sum() > 0
    assert not results.notes


@pytest.mark.parametrize(
    ("bases", "subsystem", "count", "shots"),
    [
        ("pauli", (1,), 3, 45),
        ("pauli", (1, 2), 9, 40),
        ("pauli", (0, 1, 2), 12, 300),
        ("random", (1,), 30, 40),
    ],
)
def test_the_error_bar_holds_when_few_shots_share_a_record(
    tmp_path, bases, subsystem, count, shots
):
    runs, right, rows = 30, truth(subsystem=subsystem), []
    for seed in range(runs):
        spec = own(subsystem=subsystem, bases=bases, settings=count, shots=shots) | {"seed": seed}
        spec["observable"]["window"] = len(subsystem) < 3  # which would read the other side
        rows.append(row_of(run(spec, tmp_path / str(seed))))
    rows = pd.DataFrame(rows)
    errors, stated = rows["estimate"] - right, np.sqrt((rows["stderr"] ** 2).mean())
    assert abs(errors.mean()) < 3.5 * stated / np.sqrt(runs)
    assert (abs(errors) < 1.96 * rows["stderr"]).sum() >= stats.binom.ppf(0.001, runs, 0.95)
    # The choice of 12 from 27 settings is known less well, which widens the bar.
    assert stated < (1.4 if count == 12 else 1.1) * errors.std() * (1 + 3 / np.sqrt(2 * runs))


def test_the_bias_of_the_ratio_is_removed():
    """One likely record holds a share of the pairs that scatters widely."""

    class Run:
        name, fold = "", 1

    rng, probabilities = np.random.default_rng(0), np.array([0.04, *[0.96 / 400] * 400])
    values, found = np.array([1.0, *[0.0] * 400]), []
    for Run.flagged in rng.multinomial(130, probabilities, 3000).astype(float):
        pairs, mean = Run.flagged * (Run.flagged - 1), mean_over_pairs(Uncertain(values), [Run])
        found.append((pairs @ values / pairs.sum(), mean.value))
    plain, corrected = np.mean(found, axis=0) - np.average(values, weights=probabilities**2)
    assert abs(plain) > 0.04 and abs(corrected) < abs(plain) / 2


def test_too_few_pairs_say_how_many_shots_would_do(tmp_path):
    results = run(own(settings=3, shots=16), tmp_path)
    assert np.isnan(row_of(results)["estimate"]) and row_of(results)["bias_bound"] == 0.5
    (note,) = results.notes
    some, precise = map(int, re.findall(r"shots = (\d+)", note))
    results = run(own(settings=3, shots=some), tmp_path)
    assert row_of(results)["stderr"] > 0.03 and not results.notes
    assert row_of(run(own(settings=3, shots=precise), tmp_path))["stderr"] < 0.04


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.booleans())
def test_a_window_keeps_every_outcome_that_changes_the_weights(seed, reset):
    hybrid = mq.brickwork(6, 3, 0.4, seed=seed, reset=reset, fixed_count=True)
    records, probabilities, purities = table(hybrid.to_cirq(), [0])
    kept = window(hybrid, ((0,),), (), True).labels
    groups = np.unique(records[:, list(kept)], axis=0, return_inverse=True)[1].ravel()
    pooled = np.bincount(groups, probabilities)[groups]
    assert np.average(purities, weights=pooled * probabilities) == pytest.approx(
        np.average(purities, weights=probabilities**2)
    )


def linked():
    """The first outcome decides the purity, and also how predictable the second is."""
    a, b, c, d, e = cirq.LineQubit.range(5)
    return cirq.Circuit(
        [cirq.H(c), cirq.H(a), cirq.CCX(a, c, b), cirq.measure(c, key="first")],
        [cirq.H(d).controlled_by(c), cirq.measure(d, key="second"), cirq.H(e), cirq.measure(e)],
    )


def test_the_window_drops_only_what_is_independent(tmp_path):
    assert truth(linked(), [0]) == pytest.approx(5 / 6) and truth(
        linked(), [0], 1
    ) == pytest.approx(0.75)
    results = run(own(linked(), [0], error=0.01), tmp_path / "run")
    assert abs(row_of(results)["estimate"] - 5 / 6) < 4 * row_of(results)["stderr"] < 0.05
    assert results.shots["record"].nunique() == 3
    exact = row_of(run(own(linked(), [0], records=1000), tmp_path / "exact", "exact"))
    assert abs(exact["estimate"] - 5 / 6) < 4 * exact["stderr"] < 0.05


def test_it_is_asked_later_of_a_pooled_run_unless_its_window_dropped_weights(tmp_path):
    spec = own(linked(), [0], ["purity"], settings=100) | {"protocol": {"name": "post_selection"}}
    run(spec, tmp_path / "whole")
    row = row_of(mq.analyze(tmp_path / "whole", report=False, observable={"names": [NAME]}))
    assert abs(row["estimate"] - 5 / 6) < 4 * row["stderr"] and row["exact"] == pytest.approx(5 / 6)
    spec["observable"]["window"] = True
    run(spec, tmp_path / "window")
    with pytest.raises(mq.InputError, match=r"depend on 1 measurement\(s\) that the run's window"):
        mq.analyze(tmp_path / "window", report=False, observable={"names": [NAME]})


def test_the_exact_backend_gives_the_same_mean(tmp_path):
    results = run(own(names=["purity", NAME], records=3000), tmp_path / "own", "exact")
    for name, power in (("purity", 1), (NAME, 2)):
        row = row_of(results, name)
        assert abs(row["estimate"] - truth(power=power)) < 4 * row["stderr"] < 0.02
    with pytest.raises(mq.InputError, match="16 records or more"):
        run(own(records=1), tmp_path / "one", "exact")


def test_a_family_is_the_mean_of_its_circuits_on_both_backends(tmp_path):
    spec = own() | {"circuit": {"qubits": 4, "depth": 4, "rate": 0.3, "realizations": 6}}
    shots = row_of(run(spec | {"sampling": {"shots": 1000}}, tmp_path / "shots"))
    files = (path for path in (tmp_path / "shots/circuits").iterdir() if "about" not in path.name)
    right = np.mean([truth(cirq.read_json(path)) for path in files])
    exact = row_of(run(spec | {"sampling": {"records": 2000}}, tmp_path / "exact", "exact"))
    assert shots["exact"] == pytest.approx(right)
    assert abs(shots["estimate"] - right) < 0.01 and abs(exact["estimate"] - right) < 0.01


@pytest.mark.parametrize("name", ["two_stage", "coherent"])
def test_a_protocol_that_amplifies_is_refused(tmp_path, name):
    with pytest.raises(mq.InputError, match=f"cannot give {NAME}.*post_selection"):
        run(own() | {"protocol": {"name": name}}, tmp_path)


def test_one_noisy_run_serves_both_analyses_and_this_one_simulates_nothing(tmp_path, monkeypatch):
    spec = own(names=["purity", NAME], error=0.012) | {"hardware": {"noise_scale": 2}}
    spec["protocol"] = {"name": "quantum_classical"}
    results = run(spec, tmp_path, "virtual:willow_pink")
    for name in ("purity", NAME):
        row = row_of(results, name)
        error = np.hypot(row["mitigated_stderr"], row["mitigation_error"])
        assert abs(row["mitigated"] - row["exact"]) < 3 * error < 0.15
        assert row["estimate"] < row["exact"] - 4 * row["stderr"]
    monkeypatch.setattr(replay, "reduced_states", None)
    later = mq.analyze(tmp_path, report=False, observable={"names": [NAME]})
    assert row_of(later)["mitigated"] == pytest.approx(row["mitigated"])
    assert not any("simulation" in note for note in later.notes)


def test_plan_prices_it_by_the_root_of_the_records():
    circuit = {"qubits": 8, "depth": 16, "rate": 3 / 16, "fixed_count": True, "realizations": 1}
    shots = {}
    for name in ("purity", NAME):
        spec = own(subsystem=[3, 4], names=[name], error=0.03) | {
            "circuit": circuit | {"ending": "bulk"}
        }
        rows = mq.plan(spec | {"protocol": {"name": "post_selection"}}, None)
        shots[name] = rows.set_index("protocol")["shots"]["post_selection"]
    assert 100 * shots[NAME] < shots["purity"]


def test_a_record_of_a_hundred_bits_costs_no_more_memory_than_its_shots(tmp_path):
    a, b = cirq.LineQubit.range(2)
    weakly = [
        [cirq.ry(0.3)(a), cirq.CZ(a, b) ** 0.1, cirq.measure(a, key=f"m{i}")] for i in range(100)
    ]
    circuit = cirq.Circuit(cirq.H(b), weakly, cirq.H(a), cirq.CZ(a, b) ** 0.5)
    run(own(circuit, settings=3, shots=700), tmp_path)
    tracemalloc.start()
    row = row_of(mq.analyze(tmp_path, report=False))
    peak, _ = tracemalloc.get_traced_memory()[::-1], tracemalloc.stop()
    assert peak[0] < 5e7 and abs(row["estimate"] - 0.875) < 0.125 + 4 * row["stderr"] < 0.4


def test_the_curves_of_a_reference_cross():
    rows = [(n, p, 0.7 + (p - 0.2) * n / 8) for n in (4, 8) for p in (0.1, 0.15, 0.25, 0.3)]
    summary = pd.DataFrame(rows, columns=["qubits", "rate", "estimate"])
    summary = summary.assign(stderr=0.002, observable=NAME, subsystem="reference")
    assert mq.finite_size_scaling(summary).crossings["rate"][0] == pytest.approx(0.2)


FAMILY = {"qubits": 4, "depth": 10, "rate": 0.4, "fixed_count": True, "ending": "bulk"}


def test_a_family_has_no_value_while_a_circuit_lacks_pairs_and_gains_no_circuits(tmp_path):
    spec = own(subsystem=[0, 1], error=0.08, shots=16, settings=9) | {"circuit": FAMILY}
    results = run(spec, tmp_path)
    assert np.isnan(row_of(results)["estimate"]) and row_of(results)["realizations"] == 16
    assert "too few pairs" in results.notes[0] and "nan" not in " ".join(results.notes)


def test_shots_for_further_pairs_keep_to_the_cap(tmp_path):
    spec = own(subsystem=[0, 1], error=0.05, max_seconds=75)
    results = run(spec | {"circuit": FAMILY | {"realizations": 6}}, tmp_path, "virtual:willow_pink")
    assert row_of(results)["processor_seconds"] < 75


def test_exact_trajectories_find_a_rare_outcome_that_makes_the_rest_certain(tmp_path):
    a, b, c, d = cirq.LineQubit.range(4)
    circuit = cirq.Circuit(cirq.ry(2 * np.arcsin(0.02**0.5))(c), cirq.measure(c, key="m"))
    circuit.append([cirq.H(a).with_classical_controls("m"), cirq.CNOT(a, b)])
    for i in range(14):
        undone = cirq.H(d), cirq.H(d).with_classical_controls("m")
        circuit.append([*undone, cirq.measure(d, key=f"k{i}"), cirq.reset(d)])
    right = np.average([0.5, 1], weights=[0.02**2, 0.98**2 / 2**14])
    row = row_of(run(own(circuit, [0], records=1000), tmp_path, "exact"))
    assert abs(row["estimate"] - right) < 3 * row["stderr"] < 0.3


def test_counts_that_do_not_suit_pauli_bases_get_random_ones(tmp_path):
    assert row_of(run(own(subsystem=[1, 2], settings=4, shots=300), tmp_path))["bases"] == "random"
