import cirq
import cirq_google
import numpy as np
import pytest

import mipt_qsvt as mq
from mipt_qsvt.hardware import chip
from tests import oracle
from tests.service import with_todays_keys

CYCLE = "two_qubit_parallel_cz_gate_xeb_pauli_error_per_cycle"


def published(name="willow_pink"):
    return cirq_google.engine.load_median_device_calibration(name)


@pytest.mark.parametrize("name", chip.PROCESSORS)
def test_the_old_keys_read_as_cirqs_converter_has_them(name):
    ours = chip.load(name, published(name))
    times = {cirq.PhasedXZGate: ours.nanoseconds["turn"]}
    noise = cirq_google.noise_properties_from_calibration(published(name), gate_times_ns=times)
    assert ours == chip.load(name, noise)
    assert all(rates.t_phi == noise.tphi_ns[q] for q, rates in ours.qubits.items())


@pytest.mark.parametrize("name", ["small", "medium", "wide"])
def test_todays_keys_give_as_good_a_layout(name):
    hybrid, errors = oracle.case(name), published()[CYCLE]
    prepared = mq.amplify(hybrid, "0" * hybrid.num_measurements, degree=3)

    def summed(calibration):
        ops = mq.compile_for(
            prepared, "willow_pink", calibration=calibration
        ).circuit.all_operations()
        return sum(errors[tuple(sorted(op.qubits))][0] for op in ops if len(op.qubits) == 2)

    assert summed(with_todays_keys(published())) <= 1.2 * summed(published())


@pytest.mark.parametrize("gap", [None, [float("nan")], []])
@pytest.mark.parametrize("rename", [with_todays_keys, lambda calibration: calibration])
def test_a_missing_figure_spoils_only_its_own_qubit_or_coupler(rename, gap):
    whole = chip.load("willow_pink", rename(published()))
    ((entangler, pairs),) = whole.pairs.items()
    for key in rename(published()):
        if "separation" in key or "entangler" in key:  # these are not read
            continue
        calibration = rename(published())
        on = sorted(calibration[key])[40]
        calibration[key][on] = gap
        if gap is None:
            del calibration[key][on]
        found = chip.load("willow_pink", calibration)
        assert found.qubits == {q: rates for q, rates in whole.qubits.items() if (q,) != on}
        assert found.pairs[entangler] == {p: e for p, e in pairs.items() if not set(on) <= set(p)}


def test_plan_and_package_take_todays_keys(tmp_path):
    spec, today = oracle.case_spec("small"), with_todays_keys(published())
    plans = [mq.plan(spec, "willow_pink", calibration=one) for one in (today, None)]
    assert np.allclose(*(plan["fidelity"] for plan in plans), atol=0.05)
    assert len(mq.package(spec, "willow_pink", tmp_path, calibration=today)) == 1
