"""Notes on a spec, a file's own randomness, and machines that differ from ours."""

import errno
import json
import shutil
import sys
from pathlib import Path

import cirq
import pandas as pd
import pytest

import mipt_qsvt as mq
from mipt_qsvt.backends import memory
from mipt_qsvt.execution import pool
from mipt_qsvt.store.folder import RunFolder
from tests import oracle

FEW = {"records": 4, "settings": 4, "shots": 8}
CHAIN = (
    "h q[0]; cx q[0],q[1]; cx q[1],q[2]; ry(1) q[1]; measure q[1] -> c[0]; cx q[2],q[3]; h q[1];"
)


def run(spec, out, **options):
    return mq.run({"sampling": FEW} | spec, out, workers=1, report=False, **options)


@pytest.mark.parametrize(
    ("program", "note"),
    [
        (f"qreg q[4]; {CHAIN}", None),
        (f"qreg q[27]; {CHAIN}", "all 27 qubits, with 23 that no gate touches (4, 5,"),
        (f"qreg q[4]; qreg anc[1]; {CHAIN} cx q[0],anc[0];", "1 that seem to be ancillas (4)"),
        (f"qreg q[5]; {CHAIN} cx q[0],q[4]; measure q[4] -> c[0]; reset q[4];", "ancillas (4)"),
        ("qreg q[3]; h q; cx q[0],q[2]; measure q[2] -> c[0];", "ancillas (2)"),
    ],
)
def test_a_default_subsystem_that_counts_spare_qubits_gets_a_note(tmp_path, program, note):
    (tmp_path / "c.qasm").write_text(f'OPENQASM 2.0; include "qelib1.inc"; creg c[1]; {program}')
    spec = {"circuit": {"file": tmp_path / "c.qasm"}}
    run(spec, tmp_path / "default")
    found = [n for n in mq.analyze(tmp_path / "default", report=False).notes if "default sub" in n]
    assert [note in text for text in found] == [True] * bool(note)
    chosen = run(spec | {"observable": {"subsystem": [0]}}, tmp_path / "chosen")
    assert not any("default sub" in text for text in chosen.notes)


@pytest.mark.parametrize(
    ("sections", "backend", "key"),
    [
        ({"protocol": {"target_error": 0.02}}, "qsim", "protocol.target_error"),
        ({"protocol": {"name": "post_selection"}}, "qsim", "sampling.records"),
        ({"hardware": {"decoupling": "xx"}}, "qsim", "hardware.decoupling"),
        ({"amplification": {"degree": 3, "delta": 0.1}}, "qsim", "amplification.delta"),
        ({"observable": {"pauli_moments": 3}}, "qsim", "observable.pauli_moments"),
        ({}, "exact", "sampling.settings, sampling.shots"),
    ],
)
def test_a_key_without_effect_gets_a_note(tmp_path, sections, backend, key):
    notes = run(oracle.case_spec("small", **sections), tmp_path, backend=backend).notes
    assert [text.startswith(key) for text in notes if "ignored" in text] == [True]


def test_two_files_share_neither_bases_nor_shots(tmp_path):
    """The circuits differ by a phase alone, so equal randomness would give equal bits."""
    found = []
    for i in range(2):
        circuit = mq.brickwork(3, 2, 0, seed=1).to_cirq() + cirq.global_phase_operation((-1) ** i)
        cirq.to_json(circuit, tmp_path / "c.json")
        spec = {"circuit": {"file": tmp_path / "c.json"}}
        run(spec, tmp_path / f"{i}")
        folder = RunFolder(tmp_path / f"{i}")
        found.append(folder.read_samples(next(folder.path.glob("samples/*/*"))))
    assert not (found[0].bases == found[1].bases).any()
    assert (found[0].data != found[1].data).mean() > 0.2


def test_a_folder_from_an_openqasm_file_resumes_by_its_old_rule(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(oracle.ROOT / "tests/format1_more", tmp_path / "old"))
    for path in Path("qasm").glob("samples/*/*"):
        path.unlink()
    spec = json.loads(Path("qasm/run.json").read_text())["spec"]
    expected = pd.read_csv("qasm/expected.csv", dtype={"subsystem": str})
    summary = run(spec, "qasm").summary[expected.columns]
    pd.testing.assert_frame_equal(summary, expected, check_dtype=False)
    Path("circuit.qasm").write_text(Path("circuit.qasm").read_text().replace("0.7", "0.71"))
    with pytest.raises(mq.InputError, match="different experiment"):
        run(spec, "qasm")


@pytest.mark.parametrize(
    ("text", "name"), [("seed =\u00a01", "no-break space"), ("a = \u201cb\u201d", "quotation mark")]
)
def test_a_character_that_only_looks_like_toml_is_named(tmp_path, text, name):
    (tmp_path / "spec.toml").write_text(f"# pasted\n{text}\n", "utf-8")
    with pytest.raises(mq.InputError, match=f"line 2, column .*{name}"):
        mq.validate(tmp_path / "spec.toml")


@pytest.mark.parametrize(
    ("line", "limit"),
    [
        ("0::/slurm/job/step", "slurm/job/memory.max"),
        ("4:memory:/a/b", "memory/a/memory.limit_in_bytes"),
    ],
)
def test_the_limit_of_a_nested_control_group_counts(tmp_path, monkeypatch, line, limit):
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    monkeypatch.setattr(memory, "_OWN_CGROUPS", tmp_path / "own")
    (tmp_path / "own").write_text(line + "\n")
    (tmp_path / limit).parent.mkdir(parents=True)
    (tmp_path / limit).write_text("max\n")
    assert memory.available() > 0
    (tmp_path / limit).write_text("1000\n")
    assert memory.available() == 0


def test_windows_gets_no_more_workers_than_it_allows(monkeypatch):
    def count(workers, *_, **__):
        raise OverflowError(workers)

    monkeypatch.setattr(pool, "ProcessPoolExecutor", count)
    monkeypatch.setattr(sys, "platform", "win32")
    with pytest.raises(OverflowError, match="61"), pool.executor(128):
        pass


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_file_system_without_locks(tmp_path, monkeypatch, code):
    def refuse(*_):
        raise OSError(code, "no")

    monkeypatch.setattr("fcntl.flock", refuse)
    with pytest.warns(UserWarning, match="has no locks"):
        assert len(run(oracle.case_spec("small"), tmp_path).summary) == 3
