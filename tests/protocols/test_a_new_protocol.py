"""A protocol that the package has never heard of goes down every road."""

from dataclasses import replace

import cirq
import numpy as np
import pytest

import mipt_qsvt as mq
from mipt_qsvt import protocols
from mipt_qsvt.algorithms.draw import drawing
from mipt_qsvt.analysis.observables import Observable, Quantity
from mipt_qsvt.analysis.tally import Tally
from mipt_qsvt.protocols.estimation import from_shots
from mipt_qsvt.protocols.programs import read
from tests import oracle

Z0 = Quantity("pauli", (0,), 1, "Z")
SPEC = oracle.case_spec("small", protocol={"name": "magnetisation"}, sampling={"settings": 40})


def mean_sign(quantity, shots):
    (column,) = shots.columns(quantity.qubits)
    return shots.mean((np.array([1, -1]) @ shots.undo[column])[shots.data[..., column]])


class Magnetisation(protocols.Protocol):
    """The mean of Z on the first qubit, whatever the record."""

    name = "magnetisation"

    def observables(self, qubits):
        return [Observable("magnetisation", "0", ((Z0, 1),), 2)]

    def preparation(self, hybrid, request):
        run = drawing(hybrid, state=True)
        prepared = read(self.design, self.window(hybrid), run.program, 1, run)
        return replace(prepared, in_bases=False, flagged=False)

    def estimate(self, stored):
        return from_shots(
            self, stored, lambda some: Tally(some, {Z0: mean_sign}), random_bases=False
        )


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(protocols.BY_NAME, Magnetisation.name, Magnetisation)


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
            results = oracle.noiseless(job["circuit"], job["sweep"], job["repetitions"], 0)
            cirq.to_json(results, tmp_path / f"{name}.json")
        mq.ingest(tmp_path / "run", tmp_path)
    assert_right(mq.analyze(tmp_path / "run"))
