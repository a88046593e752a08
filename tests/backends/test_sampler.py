import cirq
import cirq_google
import numpy as np
import pytest
import qsimcirq

import mipt_qsvt as mq
from tests import oracle

SPEC = oracle.case_spec("small", sampling={"records": 100, "settings": 160, "shots": 100})


class Awkward(cirq.Sampler):
    """Gives sorted booleans, and fails or falls short when told to."""

    def __init__(self, fails_at=None, missing=0):
        self.calls, self.fails_at, self.missing = [], fails_at, missing

    def run_sweep(self, program, params, repetitions=1):
        self.calls.append(program)
        if len(self.calls) == self.fails_at:
            raise RuntimeError("the fridge is warm")
        results = oracle.noiseless(program, params, repetitions - self.missing, len(self.calls))
        order = [np.lexsort(oracle.bits(result).T) for result in results]
        return [
            cirq.ResultDict(
                params=r.params, measurements={k: b[o] == 1 for k, b in r.measurements.items()}
            )
            for r, o in zip(results, order, strict=True)
        ]


def assert_right(results):
    row = results.summary.iloc[0]
    assert abs(row["estimate"] - row["exact"]) < 3 * row["stderr"] < 0.12


@pytest.mark.parametrize("sampler", [cirq.Simulator(seed=0), qsimcirq.QSimSimulator(seed=0)])
def test_cirqs_own_samplers(tmp_path, sampler):
    spec = SPEC | {"protocol": {"name": "post_selection"}}
    assert_right(results := mq.run(spec, tmp_path, backend=sampler, report=False))
    assert set(results.summary["backend"]) == {f"sampler:{type(sampler).__name__}"}


def test_a_job_without_symbols(tmp_path):
    spec = {"circuit": {"qubits": 2, "depth": 1, "rate": 0, "realizations": 1}}
    assert_right(
        mq.run(spec | {"protocol": {"readout": "bell"}}, tmp_path, backend=Awkward(), report=False)
    )


def test_a_sampler_that_raises_loses_nothing(tmp_path):
    with pytest.raises(RuntimeError, match="fridge") as caught:
        mq.run(SPEC, tmp_path, backend=Awkward(fails_at=3))
    assert "resumes" in caught.value.__notes__[0] and len(list(tmp_path.glob("samples/*/*"))) == 2
    assert_right(mq.run(SPEC, tmp_path, backend=(second := Awkward()), report=False))
    assert len(second.calls) + 2 == len(list(tmp_path.glob("samples/*/*")))


def test_results_that_do_not_fit_are_kept(tmp_path):
    with pytest.raises(OSError, match=r"kept in .*unusable.*99 shots"):
        mq.run(SPEC, tmp_path, backend=Awkward(missing=1))
    assert len(cirq.read_json(next(tmp_path.glob("unusable/*")))[0].data) == 99


def test_jobs_are_compiled_for_a_device_first(tmp_path):
    spec, sampler = SPEC | {"amplification": {"degree": 3}}, Awkward()
    assert_right(results := mq.run(spec, tmp_path, backend=sampler, device="rainbow", report=False))
    assert results.summary["mitigated"].notna().all()
    assert set(results.summary["backend"]) == {"sampler:Awkward on rainbow"}
    for circuit in sampler.calls:
        cirq_google.engine.create_device_from_processor_id("rainbow").validate_circuit(circuit)
    with pytest.raises(mq.InputError, match="device is for a sampler"):
        mq.run(spec, tmp_path / "other", device="rainbow")
