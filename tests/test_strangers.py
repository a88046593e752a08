"""Files as people save them, hostile sizes, and scripts as people write them."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import cirq
import pandas as pd
import pytest
from click.testing import CliRunner

import mipt_qsvt as mq
from mipt_qsvt.circuits import files
from mipt_qsvt.cli import main
from tests import oracle

QASM = """// Mesure à mi-parcours
OPENQASM 2.0;
include "qelib1.inc";
qreg unused[1];
qreg q[2];
qreg a[1];
creg c[1];
gate pair(t) x, y { ry(t) x; cx x, y; }
pair(pi/3) q[0], q[1];
barrier q, a;
h a[0];
cz a[0], q[1];
h a[0];
measure a[0] -> c[0];
reset a[0];
pair(0.4) q[1], q[0];
"""
HEADER = 'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[2];\ncreg c[2];\n'


def cli(*args):
    return CliRunner().invoke(main, list(map(str, args)), catch_exceptions=False)


def same_in_cirq():
    idle, x, y, a = cirq.LineQubit.range(4)
    return cirq.Circuit(
        [
            cirq.I(idle),
            cirq.ry(1.0471975511965976)(x),
            cirq.CNOT(x, y),
            cirq.H(a),
            cirq.CZ(a, y),
            cirq.H(a),
        ],
        [cirq.measure(a), cirq.reset(a), cirq.ry(0.4)(y), cirq.CNOT(y, x)],
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("kind", ["qasm", "json"])
def test_both_circuit_formats_however_they_are_saved(tmp_path, kind, encoding):
    (folder := tmp_path / "mes données").mkdir()
    text = QASM if kind == "qasm" else cirq.to_json(same_in_cirq())
    (folder / f"é 1.{kind}").write_text(text, encoding, newline="\r\n")
    spec = f'[circuit]\nfile = "é 1.{kind}"\n[observable]\nsubsystem = [1]\n'
    (folder / "spec.toml").write_text(spec, encoding, newline="\r\n")
    row = mq.run(folder / "spec.toml", folder / "run", workers=1, report=False).summary.iloc[0]
    exact = sum(
        p * oracle.purity(state, [1]) for p, state in oracle.distribution(same_in_cirq()).values()
    )
    assert row["qubits"] == 4 and row["exact"] == pytest.approx(exact)
    assert abs(row["estimate"] - exact) < 3 * row["stderr"]


def with_exponent(value):
    content = json.loads(cirq.to_json(cirq.Circuit(cirq.X(cirq.LineQubit(0)) ** 0.5)))
    content["moments"][0]["operations"][0]["gate"]["exponent"] = value
    return json.dumps(content)


def tower(height):
    return {"cirq_type": "sympy.Pow", "args": [9, tower(height - 1) if height else 9]}


NESTED = "gate g0 a { h a; }\n" + "".join(f"gate g{i + 1} a {{ g{i} a; }}\n" for i in range(100))
DOUBLING = "gate g0 a { h a; }\n" + "".join(
    f"gate g{i + 1} a {{ g{i} a; g{i} a; }}\n" for i in range(60)
)


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("c.qasm", "OPENQASM 4.0;\nqubit q;", "OpenQASM 4 is not supported"),
        ("c.qasm", HEADER + "wobble q[0];", "line 5: .wobble"),
        (
            "c.qasm",
            HEADER + "measure q -> c;\nif (c == 1) cx q[0], q[1];",
            r"if\(c==1\).*classical control",
        ),
        ("c.qasm", HEADER + "qreg r[1000000000];\nh r;", "the limit is 1,000"),
        ("c.qasm", HEADER + "rx(9^9^9^9) q[0];", "not a finite number"),
        ("c.qasm", HEADER + DOUBLING + "g60 q[0];", "more than 1,000,000 operations"),
        ("c.qasm", HEADER + NESTED + "g100 q[0];", "nested too deeply"),
        ("c.json", "[" * 100_000, "nested too deeply"),
        (
            "c.json",
            '{"cirq_type": "IdentityGate", "num_qubits": 10000000000}',
            "the limit is 1,000",
        ),
        ("c.json", with_exponent(tower(3)), "c.json"),
        ("c.json", with_exponent(float("nan")), "no finite exponent"),
    ],
    ids=range(11),
)
def test_a_bad_or_huge_circuit_gets_one_line(tmp_path, name, text, cause):
    (tmp_path / name).write_text(text)
    with pytest.raises(mq.InputError, match=cause) as raised:
        mq.run({"circuit": {"file": tmp_path / name}}, tmp_path / "run")
    assert "\n" not in str(raised.value) and not (tmp_path / "run").exists()


@pytest.mark.parametrize("kind", ["Add", "Xor", "Not", "Pow"])
def test_text_in_a_circuit_file_is_never_evaluated(tmp_path, kind):
    code = f"open({str(tmp_path / 'ran')!r}, 'w')"
    with pytest.raises(mq.InputError):
        files.from_json(
            with_exponent({"cirq_type": f"sympy.{kind}", "args": [code] * (1 + (kind != "Not"))}),
            "c",
        )
    assert not (tmp_path / "ran").exists()


def test_the_starter_spec_runs_and_overwrites_nothing(tmp_path):
    assert cli("init", tmp_path / "spec.toml").exit_code == 0
    assert mq.validate(tmp_path / "spec.toml", records=1, circuits=1)["ok"].all()
    again = cli("init", tmp_path / "spec.toml")
    assert again.exit_code == 2 and "exists" in again.output


@pytest.mark.parametrize("start", ["fork", "spawn"])
def test_a_script_needs_no_main_guard(tmp_path, start):
    (tmp_path / "script.py").write_text(
        "import mipt_qsvt as mq, mipt_qsvt.execution.pool as pool\n"
        f"pool._START = {start!r}\n"
        "spec = {'circuit': {'qubits': 2, 'depth': 2, 'rate': 0.2, 'realizations': 2}}\n"
        "print(len(mq.run(spec, 'run', workers=2, report=False).summary))\n"
    )
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.returncode, done.stdout) == (0, "3\n"), done.stderr


@pytest.mark.parametrize("name", ["qsim", "exact", "packaged"])
def test_a_folder_of_format_1_opens_whole(tmp_path, name):
    """These folders are never to be regenerated: every later release must read them."""
    folder = shutil.copytree(oracle.ROOT / "tests/format1" / name, tmp_path / name)
    expected = pd.read_csv(folder / "expected.csv", dtype={"subsystem": str})
    if name == "packaged":
        assert mq.ingest(folder, folder / "results")["new"].all()
    spec = json.loads((folder / "run.json").read_text())["spec"]
    results = mq.analyze(folder, report=False)
    pd.testing.assert_frame_equal(results.summary[expected.columns], expected, check_dtype=False)
    assert not any("unfinished" in note for note in results.notes)
    if name != "packaged":
        resumed = mq.run(spec, folder, backend=name, workers=1, report=False)
        pd.testing.assert_frame_equal(resumed.summary, results.summary)
    if name != "exact":
        assert (results.shots["round"] >= 2).sum() == expected["shots"].iloc[0]


def assert_as_released(summary, expected, pauli=True, widest=1.5):
    """A purity in Pauli bases used to depend on the order of the shots. That is corrected, which
    moves it by a part of its error. All else is as it was.
    """
    moved = expected.filter(regex="estimate|stderr|ci95|mitigat|signal").columns[: 99 * pauli]
    # Whether a record is too noisy for a logarithm goes by its error, and so moves with it.
    entropies = expected["observable"] == "mean_renyi2"
    same = expected.drop(columns=moved)
    if pauli and "bias_bound" in same:
        same.loc[entropies, "bias_bound"] = summary["bias_bound"][entropies]
    pd.testing.assert_frame_equal(summary[same.columns], same, check_dtype=False)
    for value, error in (("estimate", "stderr"), ("mitigated", "mitigated_stderr")):
        if value in moved:
            assert ((summary[value] - expected[value]).abs() < 1.5 * expected[error]).all()
            assert (summary[error] / expected[error]).between(0.6, widest).all()


@pytest.mark.parametrize("name", ["topped_up", "packaged"])
def test_a_folder_of_format_2_opens_whole(tmp_path, monkeypatch, name):
    """Never to be regenerated either. Both are folded, and were sized by an error."""
    monkeypatch.chdir(shutil.copytree(oracle.ROOT / "tests/format2", tmp_path / "old"))
    expected = pd.read_csv(f"{name}/expected.csv")
    if name == "packaged":
        assert mq.ingest(name, f"{name}/results")["new"].all()
    summaries = [mq.analyze(name, report=False).summary]
    if name == "topped_up":
        spec = {"circuit": {"file": "circuit.json"}, "sampling": {"error": 0.02}}
        summaries.append(mq.run(spec, name, backend="virtual:willow_pink", workers=1).summary)
    for summary in summaries:
        # The packaged shots are sorted, which made the released bar three times too small.
        assert_as_released(summary, expected, widest=3.1 if name == "packaged" else 1.5)


def test_an_old_folder_calibrates_other_qubits_only_with_a_job_for_them(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(oracle.ROOT / "tests/format2", tmp_path / "old"))
    about = Path("topped_up/circuits/circuit.about.json")
    before = set(json.loads(about.read_text())["places"])
    for error, moves in ((0.02, False), (0.008, True)):
        spec = {"circuit": {"file": "circuit.json"}, "sampling": {"error": error}}
        results = mq.run(spec, "topped_up", backend="virtual:willow_pink", workers=1, report=False)
        assert (set(json.loads(about.read_text())["placement"]["places"]) > before) == moves
        row = results.summary.iloc[0]
        assert abs(row["mitigated"] - row["exact"]) < 3 * row["mitigated_stderr"] + 0.01


LATER_KINDS = {"nested": "qsim", "curves": "exact", "noise": "virtual:willow_pink"}
LATER_KINDS |= {"sampler": cirq.Simulator(seed=0), "own": None}


@pytest.mark.parametrize(("name", "backend"), LATER_KINDS.items())
def test_every_kind_of_run_in_format_2_opens_and_resumes(tmp_path, monkeypatch, name, backend):
    """Never to be regenerated. The own ensemble's jobs are still out."""
    monkeypatch.chdir(shutil.copytree(oracle.ROOT / "tests/format2", tmp_path / "old"))
    spec = json.loads(Path("specs.json").read_text())[name]
    expected = pd.read_csv(f"{name}/expected.csv", dtype={"subsystem": str, "sample": str})
    if backend is None:
        assert mq.ingest(name, f"{name}/results").attrs["waiting"] == 0
        assert mq.package(spec, "willow_pink", name).empty
    summaries = [mq.analyze(name, report=False).summary]
    if backend is not None:
        summaries.append(mq.run(spec, name, backend=backend, workers=1, report=False).summary)
    for summary in summaries:
        # The own ensemble's shots are sorted, which made the released bar too small.
        widest = 1.7 if name == "own" else 1.5
        assert_as_released(summary, expected, name not in ("curves", "sampler"), widest)
        assert backend != "exact" or "protocol" not in summary  # it runs none


@pytest.mark.parametrize(
    ("name", "backend"),
    [("packaged", None), ("correlation", "virtual:weber"), ("batches", "exact")],
)
def test_a_folder_of_format_3_opens_and_resumes(tmp_path, monkeypatch, name, backend):
    """Never to be regenerated. The packaged jobs are still out."""
    monkeypatch.chdir(shutil.copytree(oracle.ROOT / "tests/format3", tmp_path / "old"))
    spec = json.loads(Path("specs.json").read_text())[name]
    expected = pd.read_csv(f"{name}/expected.csv", dtype={"subsystem": str})
    if backend is None:
        assert mq.ingest(name, f"{name}/results").attrs["waiting"] == 0
        assert mq.package(spec, "willow_pink", name).empty
    else:
        mq.run(spec, name, backend=backend, workers=1, report=False)
    summary = mq.analyze(name, report=False).summary
    expected = expected.select_dtypes("number").filter(regex="^(?!degree|qubits_read|settings)")
    pd.testing.assert_frame_equal(summary[expected.columns], expected, check_dtype=False, atol=1e-5)
