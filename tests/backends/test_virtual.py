import dataclasses

import cirq
import cirq_google
import numpy as np
import pytest
import qsimcirq
from scipy import stats

import mipt_qsvt as mq
from mipt_qsvt.backends import channels, virtual
from mipt_qsvt.backends.job import JobCircuit
from mipt_qsvt.store.job_info import Request
from tests import oracle
from tests.tasks import compiled_task

E = cirq_google.engine
HYBRID = mq.brickwork(3, 3, 0.3, seed=55)


def setup(device, hybrid=HYBRID, **hardware):
    return compiled_task(hybrid, device, amplification={"degree": 3}, hardware=hardware)


def job_for(device, shots, **hardware):
    zeros, ones = (bit * HYBRID.num_measurements for bit in "01")
    return setup(device, **hardware).job(Request(2, ((zeros, 0), (zeros, 1), (ones, 0)), shots))[0]


def histogram(bits):
    return np.bincount(bits @ (1 << np.arange(bits.shape[1])[::-1]), minlength=2 ** bits.shape[1])


@pytest.mark.parametrize(
    ("device", "dense"), [("willow_pink", True), ("weber", True), ("weber", False)]
)
def test_shots_follow_cirqs_density_matrix(device, dense, monkeypatch):
    monkeypatch.setattr(virtual, "_dense", lambda *_: dense)
    job = job_for(device, 200_000 if dense else 4000)
    circuit, qubits = job.circuit.to_cirq(), [*job.circuit.data, *job.circuit.flag]
    assert sum(len(op.qubits) == 2 for op in circuit.all_operations()) > 15
    noise = cirq_google.NoiseModelFromGoogleNoiseProperties(E.load_device_noise_properties(device))
    noisy = cirq.Circuit(noise.noisy_moments(circuit, qubits))
    noisy = noisy[: next(i for i, moment in enumerate(noisy) if cirq.is_measurement(moment))]
    for point, bits in zip(job.sweep, virtual.VirtualBackend(device).run(job), strict=True):
        rho = cirq.DensityMatrixSimulator().simulate(noisy, point, qubits).final_density_matrix
        expected = np.diag(rho).real.astype(float)
        assert stats.chisquare(histogram(bits), expected / expected.sum() * len(bits)).pvalue > 1e-3


def test_shots_match_the_stock_virtual_machine():
    job = job_for("rainbow", 1500)
    stock = E.create_default_noisy_quantum_virtual_machine(
        "rainbow", qsimcirq.QSimSimulator, seed=1
    )
    point = next(iter(job.sweep))
    theirs = stock.get_sampler("rainbow").run(job.circuit.to_cirq(), point, 1500)
    ideal = oracle.noiseless(job.circuit.to_cirq(), point, 1500, 0)[0]
    ours = histogram(virtual.VirtualBackend("rainbow").run(job)[0])

    def agreement(result):
        table = np.array([ours, histogram(oracle.bits(result).astype(int))])
        return stats.chi2_contingency(table[:, table.sum(axis=0) >= 10]).pvalue

    assert agreement(theirs) > 1e-3 and agreement(ideal) < 1e-3


def test_a_records_settings_share_one_evolution(monkeypatch):
    calls, evolve = [], virtual.VirtualBackend.density_matrix
    monkeypatch.setattr(
        virtual.VirtualBackend, "density_matrix", lambda *args: calls.append(0) or evolve(*args)
    )
    job = job_for("willow_pink", 10)
    virtual.VirtualBackend("willow_pink").run(job)
    assert len(calls) <= 2 * len(channels.connected(job.circuit))


def test_engines_limits_are_enforced():
    job, backend = job_for("willow_pink", 10), virtual.VirtualBackend("willow_pink")
    body, data, flag = job.circuit.body, job.circuit.data, job.circuit.flag
    for change, cause in (
        ({"repetitions": 2_000_000}, "6,000,000 shots"),
        ({"circuit": JobCircuit(body[:1] * 10_000, data, flag)}, "10,001 moments"),
        ({"circuit": JobCircuit((cirq.Moment(cirq.CNOT(*data[:2])),), data, flag)}, "refuses"),
    ):
        with pytest.raises(mq.InputError, match=cause):
            backend.run(dataclasses.replace(job, **change))


@pytest.mark.parametrize(("device", "schema"), [("willow_pink", "xy4"), ("weber", "xx")])
def test_decoupling_adds_pulses_and_changes_no_state(device, schema):
    plain, pulsed = (
        setup(device, oracle.case("small"), decoupling=name).main[1].circuit.to_cirq()
        for name in ("none", schema)
    )
    assert len(pulsed) == len(plain)
    assert len(list(pulsed.all_operations())) > 1.2 * len(list(plain.all_operations()))
    E.create_device_from_processor_id(device).validate_circuit(pulsed)
    case = oracle.case_spec("small", amplification={"degree": 3}, hardware={"decoupling": schema})
    assert mq.validate(case, device=device)["ok"].all()
