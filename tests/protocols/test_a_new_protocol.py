"""A protocol, an observable and a mitigation that the package has never heard of.

Each is a class and one line of registration, and then goes down every road.
"""

from dataclasses import dataclass, replace

import cirq
import numpy as np
import pytest

import mipt_qsvt as mq
from mipt_qsvt import mitigations, observables, protocols
from mipt_qsvt.analysis import pure_states
from mipt_qsvt.analysis.estimators import Estimator
from mipt_qsvt.analysis.observables import Observable, Quantity
from mipt_qsvt.analysis.shadows import pseudo_values
from mipt_qsvt.analysis.uncertain import weighted_sum
from mipt_qsvt.states.programs import read, running
from tests import oracle

ASKED = {"names": ["magnetisation"], "subsystem": [0]}
SPEC = oracle.case_spec("small", observable=ASKED, sampling={"settings": 40})
SPEC |= {"protocol": {"name": "only_z"}}


@dataclass(frozen=True)
class Magnetisation(Quantity):
    kind, most_qubits = "magnetisation", 1

    def of_states(self, states):
        return self._z(pure_states.reduced(states, self.qubits))

    def from_batches(self, batches):
        return pseudo_values(self._z(batches)), 0.0

    def _z(self, matrices):
        return (matrices[:, 0, 0] - matrices[:, 1, 1]).real


def magnetisations(name, asked):
    return [Observable(name, "0", ((Magnetisation(asked.regions[0], 1), 1),), 2)]


class MeanSign(Estimator):
    true_purities = False

    def estimate(self, quantity, draws, counts):
        (column,) = counts.columns(quantity.qubits)
        signs = np.array([1, -1]) @ counts.undo[:, column]
        values = signs[counts.layout[counts.point], counts.bits[:, column]]
        return counts.over_settings(slice(None), values, counts.count)


class OnlyZ(protocols.Protocol):
    """Reads every qubit in Z, whatever the record."""

    name, per_record = "only_z", False

    def preparation(self, hybrid, lowering):
        run = running(window := self.state.window(hybrid))
        prepared = read(self.design, window, run.program, 1, run)
        return replace(prepared, in_bases=False, flagged=False)

    def estimator(self, circuit):
        return MeanSign()


class Line(mitigations.Mitigation):
    name, folds, corrects_records = "line", (1, 3), True

    def measure(self, observable, levels, design):
        return {str(fold): level.average(observable) for fold, level in levels.items()}

    def infer(self, observable, means, circuits):
        fold1, fold3 = means["1"], means["3"]
        return mitigations.Mitigated(weighted_sum([(1.5, fold1), (-0.5, fold3)]))


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(protocols.BY_NAME, OnlyZ.name, OnlyZ)
    monkeypatch.setitem(observables.BY_NAME, "magnetisation", magnetisations)
    monkeypatch.setitem(mitigations.BY_NAME, Line.name, Line())
    monkeypatch.setattr(mitigations, "chosen_for", lambda draft: Line.name)


def assert_right(results):
    states = oracle.distribution(oracle.case("small").to_cirq()).values()
    exact = sum(p * (2 * np.linalg.norm(state[0]) ** 2 - 1) for p, state in states)
    (row,) = results.summary.itertuples()
    assert abs(row.estimate - exact) < 3 * row.stderr < 0.04 and row.exact == pytest.approx(exact)
    assert "Magnetisation" in (results.folder / "report.html").read_text("utf-8")


def test_it_runs_and_resumes(tmp_path):
    assert_right(first := mq.run(SPEC, tmp_path, workers=1))
    next(tmp_path.glob("samples/*/*")).unlink()
    assert mq.run(SPEC, tmp_path, workers=1).summary.equals(first.summary)


def test_it_is_packaged_ingested_and_analysed(tmp_path):
    while len(jobs := mq.package(SPEC, "willow_pink", tmp_path / "run")):
        for name in jobs["job"]:
            job = cirq.read_json(tmp_path / f"run/jobs/{name}.json")
            results = oracle.noiseless(
                job["circuit"], job["sweep"], job["repetitions"], int(name[:6], 16)
            )
            cirq.to_json(results, tmp_path / f"{name}.json")
        mq.ingest(tmp_path / "run", tmp_path)
    assert_right(results := mq.analyze(tmp_path / "run"))
    (row,) = results.summary.itertuples()
    assert abs(row.mitigated - row.exact) < 3 * row.mitigated_stderr < 0.06
    assert set(results.shots["fold"]) == {1, 3}


@pytest.mark.parametrize(("name", "backend"), [("two_stage", "exact"), ("post_selection", "qsim")])
def test_the_observable_needs_no_protocol_of_its_own(tmp_path, name, backend):
    spec = SPEC | {"protocol": {"name": name}, "sampling": {"records": 9000, "settings": 200}}
    (row,) = mq.run(spec, tmp_path, backend=backend, workers=1, report=False).summary.itertuples()
    states = oracle.distribution(oracle.case("small").to_cirq()).values()
    exact = sum(p * (2 * np.linalg.norm(state[0]) ** 2 - 1) for p, state in states)
    assert abs(row.estimate - exact) < 3 * row.stderr < 0.15
