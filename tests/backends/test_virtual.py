import dataclasses
from itertools import count

import cirq
import cirq_google
import numpy as np
import pytest
import qsimcirq
import sympy
from scipy import stats

import mipt_qsvt as mq
from mipt_qsvt.backends import virtual
from mipt_qsvt.backends.job import JobCircuit
from mipt_qsvt.backends.simulation import channels, contraction, density, narrow, noise
from mipt_qsvt.store.job_info import Request
from tests import oracle
from tests.backends.test_qsim import assert_drawn_from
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


def with_virtual_z(circuit, point):
    """Rotations about Z as ZPowGates, whose gate error can then be taken out of Cirq's model."""

    def virtual_z(op, _):
        unpulsed = isinstance(op.gate, cirq.PhasedXZGate) and abs(op.gate.x_exponent) < 1e-6
        return cirq.Z(*op.qubits) ** op.gate.z_exponent if unpulsed else op

    return cirq.map_operations(cirq.resolve_parameters(circuit, point), virtual_z)


def cirqs_distributions(job, device):
    circuit, read = job.circuit.to_cirq(), [*job.circuit.data, *job.circuit.flag]
    qubits = [*read, *sorted(job.circuit.qubits - set(read))]
    given = noise.properties(noise.Noise(device, job.noise_scale))
    pulses = {op: e for op, e in given.gate_pauli_errors.items() if op.gate_type != cirq.ZPowGate}
    times = given.gate_times_ns | {cirq.ZPowGate: given.gate_times_ns[cirq.PhasedXZGate]}
    model = cirq_google.NoiseModelFromGoogleNoiseProperties(
        dataclasses.replace(given, gate_pauli_errors=pulses, gate_times_ns=times)
    )
    for point in job.sweep:
        noisy = cirq.Circuit(model.noisy_moments(with_virtual_z(circuit, point), qubits))
        noisy = noisy[: next(i for i, moment in enumerate(noisy) if cirq.is_measurement(moment))]
        rho = (
            cirq.DensityMatrixSimulator(dtype=np.complex128)
            .simulate(noisy, point, qubits)
            .final_density_matrix
        )
        yield np.diag(rho).real.astype(float).reshape(2 ** len(read), -1).sum(axis=1)


def random_jobs(device):
    """An amplified job, and a pooled one at another noise level with a qubit that is not read."""
    yield job_for(device, 1)
    circuits = (mq.brickwork(4, 3, 0.2, seed=100 * len(device) + i) for i in count())
    task = compiled_task(
        next(hybrid for hybrid in circuits if hybrid.num_measurements == 2),
        device,
        protocol={"name": "post_selection"},
        hardware={"noise_scale": 2.0},
    )
    job = task.job(Request(2, (("", 0), ("", 1)), 1))[0]
    partly = JobCircuit(job.circuit.body, job.circuit.data[1:], ())
    yield dataclasses.replace(job, circuit=partly, noise_scale=2.0)


@pytest.mark.parametrize("device", ["willow_pink", "weber", "rainbow"])
def test_each_method_follows_cirqs_density_matrix(device, monkeypatch):
    for job in random_jobs(device):
        expected = np.array(list(cirqs_distributions(job, device)))
        for method in (density, contraction):
            assert np.abs(exact_distributions(method, job, device) - expected).max() < 1e-5
        for method, shots in (
            (density, 10**5),
            (contraction, 10**5),
            (narrow, 10**5),
        ):
            monkeypatch.setattr(virtual, "METHODS", (method,))
            sampled = virtual.VirtualBackend(device).run(
                dataclasses.replace(job, repetitions=shots)
            )
            for bits, chances in zip(sampled, expected, strict=True):
                assert_drawn_from(histogram(bits), chances)
                cells = np.argsort(chances).argsort() * 8 // len(chances)  # for more power
                pooled = np.bincount(cells, histogram(bits)), np.bincount(cells, chances)
                assert_drawn_from(*pooled)


def exact_distributions(method, job, device):
    total, order = np.ones((job.points, 1)), []
    for part in channels.noisy_parts(job.circuit, noise.Noise(device, job.noise_scale)):
        effects, rows = part.effects(job.parameters, job.points), []
        unread = tuple(i for i, qubit in enumerate(part.qubits) if qubit >= part.measured)
        for i in range(job.points):
            point = {name: values[i] for name, values in job.parameters.items()}
            if method is density or not part.steps:
                whole = density.distributions(part, point, effects[[i]], 1)
                rows.append(whole.reshape((2,) * len(part.qubits)).sum(axis=unread).ravel())
            else:
                rows.append(method.distributions(part, point, effects[[i]])[0])
        total = np.einsum("pa,pb->pab", total, rows).reshape(job.points, -1)
        order += [qubit for qubit in part.qubits if qubit < part.measured]
    return (
        total.reshape(-1, *(2,) * len(order))
        .transpose(0, *np.argsort(order) + 1)
        .reshape(total.shape)
    )


def test_settings_share_no_trajectory(monkeypatch):
    """Shared errors would make the flag rate of a whole job scatter more than a binomial."""
    monkeypatch.setattr(virtual, "METHODS", (narrow,))
    points = tuple(("0" * HYBRID.num_measurements, setting) for setting in range(16))
    job, backend = setup("weber").job(Request(2, points, 4))[0], virtual.VirtualBackend("weber")
    bits = np.array([backend.run(dataclasses.replace(job, seed=seed)) for seed in range(60)])
    flagged = ~bits[..., len(job.circuit.data) :].any(axis=-1)
    ratio = flagged.mean(axis=(1, 2)).var(ddof=1) * 64 / flagged.var()
    assert abs(ratio - 1) < 3 * (2 / 59) ** 0.5


def test_a_job_that_fits_no_method_is_refused_with_its_cost(monkeypatch):
    monkeypatch.setattr(virtual, "_MOST_SECONDS", 0)
    with pytest.raises(mq.InputError, match=r"would take about .* hours a job and .* of memory"):
        virtual.VirtualBackend("weber").memory(job_for("weber", 10))


def test_a_sweep_of_the_noise(tmp_path):
    spec = {"circuit": {"qubits": 3, "depth": 3, "rate": 0, "realizations": 1}}
    spec |= {"sampling": {"settings": 2000}, "hardware": {"noise_scale": [0, 4]}}
    options = {"backend": "virtual:weber", "workers": 1}
    mq.run(spec | {"hardware": {"noise_scale": 4}}, tmp_path, report=False, **options)
    none, much = (
        mq.run(spec, tmp_path, **options).summary.query("observable == 'purity'").itertuples()
    )
    assert (none.noise_scale, much.noise_scale, none.exact) == (0, 4, much.exact)
    assert abs(none.estimate - none.exact) < 3 * none.stderr < none.exact - much.estimate
    assert list(mq.plan(spec, "weber").query("recommended")["fidelity"] > 0.99) == [True, False]
    with pytest.raises(mq.InputError, match=r"noise_scale .* remove it"):
        mq.package(spec, "weber", tmp_path / "out")
    with pytest.raises(mq.InputError, match=r"noise_scale .* remove it"):
        mq.run_on_engine(spec, tmp_path / "out", project="lab", processor="chip", confirm=False)


@pytest.mark.parametrize("x", [0, sympy.Symbol("x")])
def test_a_rotation_about_z_is_charged_as_a_wait(x):
    qubit, model = cirq.GridQubit(5, 3), noise.Noise("weber")
    gate = cirq.PhasedXZGate(x_exponent=x, z_exponent=0.3, axis_phase_exponent=0.1)
    (part,) = channels.noisy_parts(JobCircuit((cirq.Moment(gate(qubit)),), (qubit,), ()), model)
    at_rest, turned = part.effects({"x": np.array([0, 1e-4])}, 2)[:, 0, 1, 0].real
    waited, pulsed = (
        (model.readout(qubit) @ after)[3, 0].real
        for after in (model.idle(qubit, 25), model.gate(cirq.X(qubit)))
    )
    assert pulsed > waited + 1e-5
    assert (at_rest, turned) == pytest.approx((waited, waited if x == 0 else pulsed), abs=1e-7)


def test_every_error_rate_is_scaled():
    a, b = cirq.GridQubit(5, 3), cirq.GridQubit(5, 4)
    whole, tenth = noise.Noise("weber"), noise.Noise("weber", 0.1)
    ideal = noise.Noise("weber", 0)
    for channel in (
        lambda n: n.gate(cirq_google.SYC(a, b)),
        lambda n: n.gate(cirq.X(a)),
        lambda n: n.idle(a, 25),
        lambda n: n.readout(a),
    ):
        errors = [
            1 - np.vdot(channel(ideal), channel(n)).real / len(channel(n)) for n in (whole, tenth)
        ]
        assert errors[1] == pytest.approx(errors[0] / 10, rel=0.05)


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
    calls, evolve = [], density.distributions
    monkeypatch.setattr(density, "distributions", lambda *args: calls.append(0) or evolve(*args))
    job = job_for("willow_pink", 10)
    virtual.VirtualBackend("willow_pink").run(job)
    assert 0 < len(calls) <= 2 * len(channels.connected(job.circuit))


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
