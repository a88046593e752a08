import logging
import re
import threading

import pytest
from click.testing import CliRunner

import mipt_qsvt as mq
from mipt_qsvt.cli import main, progress
from mipt_qsvt.execution.run import Run
from mipt_qsvt.status import LOGGER, counted

FAMILY = {"qubits": 4, "depth": 2, "rate": 0.2}


def test_a_step_that_reports_nothing_still_gets_lines(monkeypatch):
    lines, enough = [], threading.Event()

    def say(line):
        lines.append(line)
        if sum(one.startswith("Counting: 50%") for one in lines) == 2:
            enough.set()

    monkeypatch.setattr(progress, "say", say)
    monkeypatch.setattr(progress, "_TICK", 0.001)
    monkeypatch.setattr(progress, "_QUIET", 0.001)
    with progress.progress():
        for item in counted("Counting", "ab", 2):
            assert item == "a" or enough.wait(60)
    assert not LOGGER.handlers and LOGGER.level == logging.NOTSET


def test_a_run_says_its_cost_before_its_first_job(tmp_path):
    (spec := tmp_path / "spec.toml").write_text(
        "[circuit]\nqubits = 4\ndepth = 3\nrate = 0.3\nrealizations = 2\n"
        "[protocol]\nname = 'post_selection'\n[sampling]\nsettings = 10\nshots = 300\n"
    )
    result = CliRunner().invoke(main, ["run", str(spec), "--out", tmp_path / "a", "--workers", "1"])
    assert re.search(r"(?s)up to 6,000 shots for 2 circuit\(s\)\..*Running jobs", result.stderr)
    assert mq.analyze(tmp_path / "a", report=False).summary["shots"].iloc[0] == 6000


def test_a_tiny_error_says_how_far_the_run_must_grow(tmp_path, caplog, monkeypatch):
    def stop(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Run, "complete", stop)
    with caplog.at_level(logging.INFO, "mipt_qsvt"), pytest.raises(KeyboardInterrupt):
        mq.run({"circuit": FAMILY, "sampling": {"error": 1e-4}}, tmp_path, workers=1)
    assert "about 2,890,000 circuits at each point, but a point stops at" in caplog.text
