"""What a new user does first: the README's commands, as they are written there."""

import re
import shlex

import cirq
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import mipt_qsvt as mq
from experiments.combinations_operator import run_job
from mipt_qsvt.cli import main
from tests.oracle import ROOT


def cli(line):
    done = CliRunner().invoke(main, shlex.split(line, comments=True)[1:], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.output


class Chip:
    """Stands where the operator's script has its sampler."""

    def __init__(self, folder):
        self.folder, self.rng = folder, np.random.RandomState(0)

    def run_sweep(self, circuit, sweep, repetitions):
        job = {"circuit": circuit, "sweep": sweep, "repetitions": repetitions}
        cirq.to_json(job, path := self.folder / "job.json")
        run_job(path, self.folder, "json", self.rng)
        return cirq.read_json(path)


def test_the_readmes_commands_end_in_a_report(tmp_path, monkeypatch):
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.S)
    monkeypatch.chdir(tmp_path)
    said = {}
    for line in next(block for block in blocks if "mipt-qsvt init" in block).splitlines():
        if line.startswith("mipt-qsvt"):
            said[line.split()[1]] = line, cli(line)
            continue
        note = tmp_path / re.search(r"\S+README\.txt", line)[0]
        script = "\n".join(row[4:] for row in note.read_text().splitlines() if row[:4] == "    ")
        with monkeypatch.context() as inside:
            inside.chdir(note.parent)
            exec(script.replace("sampler = ...", "sampler = chip"), {"chip": Chip(tmp_path)})
    assert said["plan"][1].count("[sampling]") == 1
    assert re.search(r"whole run, with all its rounds, should take about \d", said["package"][1])
    assert "Nothing is left" in cli(said["package"][0])
    assert not any("Note" in output or "Warning" in output for _, output in said.values())
    for name in ("first", "rehearsal", "chip"):
        rows = pd.read_csv(f"runs/{name}/summary.csv").query("observable == 'purity'")
        assert (abs(rows.get("mitigated", rows["estimate"]) - rows["exact"]) < rows["stderr"]).all()
        assert (tmp_path / "runs" / name / "report.pdf").exists()


@pytest.mark.parametrize("sampling", [{"error": 0.1}, {"records": 50, "settings": 8}])
def test_package_forecasts_the_rounds_that_are_still_to_come(tmp_path, sampling):
    spec = {"circuit": {"circuits": [mq.brickwork(3, 3, 0.3, seed=1)]}, "sampling": sampling}
    spec["observable"] = {"subsystem": 0}
    rounds, rng = [], np.random.RandomState(0)
    (back := tmp_path / "back").mkdir()
    while len(jobs := mq.package(spec, "willow_pink", tmp_path / "run")):
        rounds.append(jobs)
        for path in (tmp_path / "run/jobs").glob("*.json"):
            run_job(path, back, "csv", rng)
        mq.ingest(tmp_path / "run", back)
        notes = " ".join(mq.analyze(tmp_path / "run", report=False).notes)
        assert "unfinished" not in notes or "Raise" not in notes
    spent = sum(one["seconds"].sum() for one in rounds)
    assert jobs.attrs["spent_seconds"] == pytest.approx(spent, abs=0.5)
    assert rounds[0]["seconds"].sum() < spent / 2
    assert 0.7 < rounds[0].attrs["forecast_seconds"] / spent < 1.5


def test_a_note_is_printed_once_and_only_about_what_was_asked(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    circuit = "[circuit]\nqubits = 4\ndepth = 3\nrate = 0.1\nrealizations = 3\n"
    rest = (
        "[sampling]\nrecords = 4\nsettings = 12\nshots = 4\n[hardware]\ncalibration_shots = 200\n"
    )
    (tmp_path / "spec.toml").write_text(circuit + rest)
    output = cli("mipt-qsvt run spec.toml --out run --workers 1")
    assert output.count("is ignored") == 1 and "take a logarithm" not in output
    assert "take a logarithm" in cli("mipt-qsvt analyze run --name mean_renyi2")


def test_the_recipe_in_pandas_gives_the_packages_purity(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    recipe = (ROOT / "docs/recipes.md").read_text("utf-8").split("with pandas alone")[1]
    exec(re.search(r"```python\n(.*?)```", recipe, re.S)[1], names := {})
    rows = names["results"].summary.query("observable == 'purity'")
    assert list(names["mean"]) == pytest.approx(list(rows["estimate"]), abs=1e-3)
