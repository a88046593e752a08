import re
import shutil
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest
from click.testing import CliRunner

import mipt_qsvt as mq
from mipt_qsvt.algorithms import amplify
from mipt_qsvt.cli import main
from mipt_qsvt.qsvt import fixed_point
from tests import oracle

NAME = "=<b>é $x.json"


def cli(*args):
    return CliRunner().invoke(main, [str(arg) for arg in args], catch_exceptions=False)


@pytest.fixture
def spec(tmp_path):
    shutil.copy(oracle.CIRCUITS / "medium.json", tmp_path / NAME)
    path = tmp_path / "spec.toml"
    path.write_text(f'[circuit]\nfile = "{NAME}"\n[sampling]\nrecords = 8\n', encoding="utf-8")
    return path


def test_run_then_analyze(spec, tmp_path):
    out = tmp_path / "my run"
    result = cli("run", spec, "--out", out)
    assert result.exit_code == 0
    assert "Running jobs" in result.stderr
    written = (out / "summary.csv").read_bytes()
    row = pd.read_csv(out / "summary.csv").iloc[0]
    assert f"{row['estimate']:.4f}" in result.stdout
    assert row["file"] == f"'{NAME}"
    page = (out / "report.html").read_text(encoding="utf-8")
    assert f"{row['exact']:.3f}" in page
    assert "=&lt;b&gt;é" in page and NAME not in page
    assert [source[:5] for source in re.findall(r'(?:src|href)="([^"]*)', page)] == ["data:"]

    (out / "summary.csv").unlink()
    without_simulator = (
        "import sys; sys.modules.update(cirq=None, qsimcirq=None)\n"
        "from mipt_qsvt.cli import main; main()"
    )
    subprocess.run([sys.executable, "-c", without_simulator, "analyze", out], check=True)
    assert (out / "summary.csv").read_bytes() == written


def test_help_imports_nothing_heavy():
    code = "import sys; sys.modules['numpy'] = None; from mipt_qsvt.cli import main; main()"
    assert b"validate" in subprocess.check_output([sys.executable, "-c", code, "--help"])


def test_bad_input_exits_with_2(spec, tmp_path):
    for args in (
        ("run", tmp_path / "absent.toml", "--out", tmp_path / "run"),
        ("run", spec, "--out", spec),
        ("run", spec, "--out", tmp_path / "run", "--backend", "abacus"),
        ("analyze", tmp_path),
        ("validate", tmp_path),
    ):
        result = cli(*args)
        assert (result.exit_code, len(result.stderr.splitlines())) == (2, 1)


def test_validate_passes(spec):
    result = cli("validate", spec)
    assert result.exit_code == 0
    assert result.stdout.count("True") == 4


def test_validate_catches_wrong_phases(spec, monkeypatch):
    right = fixed_point.phases
    monkeypatch.setattr(fixed_point, "phases", lambda degree, p_star: right(degree, p_star / 2))
    result = cli("validate", spec)
    assert result.exit_code == 1
    assert "MISMATCH" in result.stdout


def test_validate_catches_a_wrong_state(spec, monkeypatch):
    right = amplify.encode
    monkeypatch.setattr(amplify, "encode", lambda w, q, c, tail, e: right(w, q, c, tail[:-1], e))
    assert (mq.validate(spec)["fidelity"] < 0.999).all()
    assert cli("validate", spec).exit_code == 1


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_run_resumes_to_the_same_numbers(stop, tmp_path):
    spec, out = tmp_path / "spec.toml", tmp_path / "run"
    spec.write_text(
        "[circuit]\nqubits = 4\ndepth = 4\nrate = 0.2\nrealizations = 24\n"
        "[sampling]\nrecords = 4\nsettings = 16\nshots = 16\n"
    )
    process = subprocess.Popen(
        [sys.executable, "-m", "mipt_qsvt", "run", spec, "--out", out, "--workers", "2"],
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )
    while process.poll() is None and len(list(out.glob("samples/*/*.parquet"))) < 3:
        time.sleep(0.01)
    process.send_signal(stop)
    # The pipe closes only when the workers have gone too.
    assert b"Traceback" not in process.communicate(timeout=60)[1]
    assert process.returncode == (1 if stop == signal.SIGINT else -stop)
    resumed, fresh = (mq.run(spec, path, report=False) for path in (out, tmp_path / "fresh"))
    pd.testing.assert_frame_equal(resumed.records, fresh.records, check_exact=True)
