import dataclasses
from collections import Counter

import cirq
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import mipt_qsvt as mq
from mipt_qsvt.backends import qsim
from mipt_qsvt.backends.simulation import branching, kernel, partition
from mipt_qsvt.store.job_info import Request
from tests import oracle
from tests.tasks import compiled_task


def order(hybrid, request, **amplification):
    return compiled_task(hybrid, amplification=amplification).job(request)


def assert_drawn_from(counts, probabilities):
    """Exact binomial tails, at a level that all outcomes together miss once in 10^5."""
    total = counts.sum()
    probabilities = np.clip(probabilities, 1e-9, 1 - 1e-9)
    tails = np.minimum(
        stats.binom.cdf(counts, total, probabilities),
        stats.binom.sf(counts - 1, total, probabilities),
    )
    assert tails.min() > 0.5e-5 / len(counts)


@settings(max_examples=25)
@given(oracle.monitored_circuits(), st.sampled_from(["swap", "cnot", "counter"]), st.booleans())
def test_shots_follow_the_jobs_own_circuit(circuit, encoding, split):
    records = list(oracle.distribution(circuit))
    request = Request(2, ((records[0], 0), (records[-1], 0), (records[0], 1)), 20_000)
    hybrid = mq.HybridCircuit.from_cirq(circuit)
    job = order(hybrid, request, degree=3, p_star=0.3, encoding=encoding, split=split)[0]
    whole, data = job.circuit.to_cirq(), len(job.circuit.data)
    measured = [op.qubits[0] for op in sorted(whole[-1], key=cirq.measurement_key_name)]
    qubits = [*measured, *sorted(whole.all_qubits() - set(measured))]
    for bits, resolver in zip(qsim.QsimBackend().run(job), job.sweep, strict=True):
        state = cirq.resolve_parameters(whole, resolver).final_state_vector(
            qubit_order=qubits, ignore_terminal_measurements=True
        )
        expected = (abs(state.reshape(2**data, 2 ** len(job.circuit.flag), -1)) ** 2).sum(axis=2)
        # A failed shot keeps its flag bits, and reads 0 on the data.
        expected[0, 1:], expected[1:, 1:] = expected[:, 1:].sum(axis=0), 0
        outcomes = bits @ (1 << np.arange(len(measured))[::-1])
        assert_drawn_from(np.bincount(outcomes, minlength=expected.size), expected.ravel())


@pytest.mark.parametrize("by_branch", [False, True])
@settings(max_examples=25)
@given(oracle.monitored_circuits())
def test_records_are_drawn_by_the_born_rule(by_branch, circuit):
    job, ticket = order(mq.HybridCircuit.from_cirq(circuit), Request(1, (), 3000))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(qsim, "_by_branch", lambda *_: by_branch)
        counts = Counter(ticket.samples(qsim.QsimBackend().run(job)).records)
    expected = oracle.distribution(circuit)
    assert counts.keys() <= expected.keys()
    assert_drawn_from(
        np.array([counts[record] for record in expected]),
        np.array([p for p, _ in expected.values()]),
    )


def test_drawing_from_a_deep_circuit_needs_only_its_own_qubits():
    job = order(mq.brickwork(6, 40, 0.2, seed=1), Request(1, (), 50))[0]
    assert len(job.circuit.data) > 30
    assert qsim.QsimBackend().memory(job) < 10**6
    assert len(np.unique(qsim.QsimBackend().run(job)[0], axis=0)) == 50


def test_shots_come_in_no_order():
    job = order(oracle.case("small"), Request(2, (("001", 0),), 10_000))[0]
    column = qsim.QsimBackend().run(job)[0, :, 0].astype(float)
    assert abs(np.corrcoef(column[1:], column[:-1])[0, 1]) < 4 / np.sqrt(len(column))


def test_clusters_stay_apart():
    job = order(oracle.case("wide"), Request(2, ((oracle.EXPECTED["wide"]["record"], 0),), 2))[0]
    parts = partition.partition(job.circuit)
    assert len(job.circuit.to_cirq().all_qubits()) > 20
    assert max(len(part.flag + part.rest) for part in parts.heralded) < 12


def test_work_is_shared_between_rounds_and_settings(monkeypatch):
    calls = Counter()

    def counted(name, function):
        def wrapper(*args):
            calls[name] += 1
            return function(*args)

        return wrapper

    monkeypatch.setattr(partition, "translate", counted("translate", kernel.translate))
    monkeypatch.setattr(qsim.QsimBackend, "_herald", counted("herald", qsim.QsimBackend._herald))
    request = Request(2, tuple(("10100101", setting) for setting in range(8)), 2)
    job = order(oracle.case("large"), request, degree=101)[0]
    qsim.QsimBackend().run(job)
    assert calls["herald"] == 1
    assert calls["translate"] < 250 < len(list(job.circuit.to_cirq().all_operations())) / 10


def test_a_jobs_id_follows_its_content():
    def job(name="small", record="001", shots=8):
        return order(oracle.case(name), Request(2, ((record, 0),), shots))[0]

    assert job().id == job().id
    others = [
        job(record="011"),
        job(shots=9),
        job("medium", "00000"),
        dataclasses.replace(job(), seed=1),
    ]
    assert len({job().id, *(other.id for other in others)}) == 5


@settings(max_examples=25)
@given(st.one_of(oracle.monitored_circuits(), oracle.adaptive_circuits()))
def test_a_narrow_register_gives_the_shots_of_the_wide_one(circuit):
    task = compiled_task(mq.HybridCircuit.from_cirq(circuit), protocol={"name": "post_selection"})
    job = task.job(Request(2, (("", 0),), 20_000))[0]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(qsim, "_by_branch", lambda *_: True)
        patch.setattr(branching, "_AT_ONCE", 16)
        (bits,) = qsim.QsimBackend().run(job)
    read = list(job.circuit.data)
    whole = cirq.resolve_parameters(job.circuit.to_cirq(), next(iter(job.sweep)))
    order = [*read, *sorted(job.circuit.qubits - set(read))]
    state = whole.final_state_vector(qubit_order=order, ignore_terminal_measurements=True)
    expected = (abs(state.reshape(2 ** len(read), -1)) ** 2).sum(axis=1)
    outcomes = bits @ (1 << np.arange(len(read))[::-1])
    assert_drawn_from(np.bincount(outcomes, minlength=len(expected)), expected)


def test_pooling_on_twenty_qubits_needs_little_memory():
    task = compiled_task(oracle.case("twenty"), protocol={"name": "post_selection"})
    assert qsim.QsimBackend().memory(task.job(Request(2, (("", 0),), 16_384))[0]) < 10**8
