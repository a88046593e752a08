import dataclasses

import pytest
from click.testing import CliRunner

import mipt_qsvt as mq
from experiments import comparison
from experiments.benchmarks import forecast
from mipt_qsvt.algorithms import nesting
from mipt_qsvt.backends.simulation import kernel
from mipt_qsvt.circuits import reference
from mipt_qsvt.cli import main
from mipt_qsvt.execution import validation
from mipt_qsvt.hardware.compiler import compile as compiler
from mipt_qsvt.hardware.compiler import ops, reflection
from mipt_qsvt.planning import choice
from mipt_qsvt.planning.choice import cluster_degrees
from mipt_qsvt.planning.facts import first_tasks
from mipt_qsvt.planning.settle import settled
from mipt_qsvt.planning.targets import target_of
from mipt_qsvt.spec.spec import load
from tests import oracle


def advice(table):
    (text,) = filter(None, table["advice"])
    return text


def test_rows_describe_the_compiled_circuits_without_simulating(monkeypatch):
    monkeypatch.setattr(kernel, "qsim", None)
    monkeypatch.setattr(reference, "_apply", None)
    spec = oracle.case_spec("small", observable={"window": False})
    table = mq.plan(spec, "willow_pink").query("protocol == 'two_stage' and readout == 'pauli'")
    assert list(table["degree"]) == [1, 3, 5]
    for degree, row in table.set_index("degree").iterrows():
        prepared = mq.amplify(oracle.case("small"), "001", degree=degree)
        native = mq.compile_for(prepared, "willow_pink")
        layers = [len(moment) for moment in native.circuit if len(moment.operations[0].qubits) == 2]
        assert (row["two_qubit_gates"], row["depth"]) == (sum(layers), len(layers))
        assert row["qubits"] == len(native.circuit.all_qubits())
        nanoseconds = 42 * len(layers) + 25 * (len(native.circuit) - len(layers))
        assert row["microseconds"] == pytest.approx(nanoseconds / 1000, abs=0.026)  # the basis
    coarse, finer = (
        mq.plan(oracle.case_spec("small"), None, error=e)["shots"] for e in (0.02, 0.01)
    )
    assert finer[0] == pytest.approx(4 * coarse[0], rel=0.3)


def test_it_says_when_post_selection_is_better_or_nothing_works():
    assert advice(mq.plan(oracle.case_spec("small"), "weber")).startswith(
        "Cheapest: the post_selection"
    )
    wide = mq.plan({"circuit": {"qubits": 50, "depth": 30, "rate": 0.01}}, "rainbow")
    assert advice(wide).startswith("Nothing will work: the circuit needs at least")
    assert not wide["recommended"].any()
    deep = mq.plan({"circuit": {"qubits": 4, "depth": 70, "rate": 0, "bricks": "cz"}}, "weber")
    assert "even post-selection is too noisy" in advice(deep)


def test_the_forecast_is_near_cirqs_noise_model():
    row = next(filter(None, map(forecast.compare, range(100))))
    for name in ("flag_rate", "fidelity"):
        assert row[name] == pytest.approx(row[f"simulated_{name}"], abs=0.1)


def test_a_spec_can_ask_for_the_recommended_degree():
    spec = oracle.case_spec("small", amplification={"degree": "auto"})
    assert set(mq.validate(spec, records=1, device="willow_pink")["degrees"]) == {"3"}
    assert set(mq.validate(spec, records=1)["degrees"]) == {"5"}


@pytest.mark.parametrize(
    ("device", "depth", "protocol"), [("willow_pink", 4, "post_selection"), (None, 30, "two_stage")]
)
def test_the_plan_recommends_what_auto_runs(device, depth, protocol):
    circuit = {"qubits": 4, "depth": depth, "rate": 0.15, "realizations": 1}
    spec = {"circuit": circuit, "sampling": {"error": 0.02}, "seed": 2}
    (row,) = mq.plan(spec, device).query("recommended").itertuples()
    auto, base = load(spec | {"protocol": {"name": "auto"}, "amplification": {"degree": "auto"}})
    task = settled(next(first_tasks(auto, base, 1, device and target_of(auto, device))))
    assert row.protocol == task.design.protocol.name == protocol
    assert row.degrees == " ".join(map(str, cluster_degrees(task)))
    assert row.settings == task.design.budget.settings


def test_a_hopeless_circuit_is_refused_before_its_degrees_are_sought(tmp_path, monkeypatch):
    monkeypatch.setattr(nesting, "nested", None)
    circuit = {"qubits": 40, "depth": 20, "rate": 0.2, "realizations": 1}
    spec = {"circuit": circuit, "protocol": {"name": "auto"}, "sampling": {"error": 0.04}}
    with pytest.raises(mq.InputError, match="needs at least"):
        mq.run(spec, tmp_path, backend="virtual:willow_pink", workers=1)


def test_the_commands(tmp_path):
    spec = tmp_path / "spec.toml"
    spec.write_text(
        f"[circuit]\nfile = '{oracle.CIRCUITS / 'small.json'}'\n[observable]\nwindow = false\n"
        "[hardware]\nexclude = [[3, 9]]\n"
    )
    planned = CliRunner().invoke(main, ["plan", str(spec), "--device", "willow_pink", "--layout"])
    assert planned.exit_code == 0 and "Cheapest: the post_selection" in planned.output
    chip = [line.split(maxsplit=1)[1] for line in planned.output.splitlines() if line[:1] == "r"]
    assert [sum(line.count(mark) for line in chip) for mark in "0123x"] == [1, 1, 1, 1, 1]
    checked = CliRunner().invoke(main, ["validate", str(spec), "--device", "weber"])
    assert checked.exit_code == 0 and "whole" in checked.output
    wrong = CliRunner().invoke(main, ["plan", str(spec), "--device", "rainbow"])
    assert wrong.exit_code == 2 and "hardware.exclude: rainbow has no qubit" in wrong.output


@pytest.mark.parametrize("limit", [22, 0])
@pytest.mark.parametrize("broken", [None, "forward", "reflection"])
def test_validation_finds_a_miscompiled_block(monkeypatch, limit, broken):
    monkeypatch.setattr(validation, "_WHOLE_UP_TO", limit)
    real, code = compiler.layout_of, reflection.Reflection.code

    def bent(*args):
        layout = real(*args)
        (cluster,) = layout.clusters.values()
        turn = ops.Op((cluster.reflections[1].terminals[0],), ops.H)
        changed = dataclasses.replace(cluster, forward=[turn, *cluster.forward])
        return dataclasses.replace(layout, clusters={0: changed})

    if broken == "forward":
        monkeypatch.setattr(compiler, "layout_of", bent)
    if broken == "reflection":
        monkeypatch.setattr(
            reflection.Reflection, "code", lambda self, angle: code(self, angle / 2)
        )
    table = mq.validate(oracle.case_spec("small"), records=2, device="willow_pink")
    assert set(table["checked"]) == {"whole" if limit else "blocks"}
    assert set(table["ok"]) == {broken is None}


def test_a_familys_plan_is_not_that_of_its_first_circuit(tmp_path):
    family = {"qubits": 4, "depth": 4, "rate": 0.35, "bricks": "cz"}
    spec = {"circuit": family, "protocol": {"name": "auto"}, "sampling": {"error": 0.05}}
    planned = mq.plan(spec, "willow_pink").query("recommended")["seconds"].item()
    run = mq.run(spec, tmp_path, backend="virtual:willow_pink", workers=1, report=False)
    assert run.records.groupby("realization")["shots"].sum()[0] == 0  # it needs no job
    assert 1 / 2 < planned / run.summary["processor_seconds"][0] < 2


def test_less_noise_does_not_lure_auto_into_a_costlier_way():
    """Routing makes the longest circuits far noisier than a forecast without compiling hopes."""
    hybrid = comparison.circuit("square", 20, 1)

    @comparison.unlimited()
    def options(scale):
        prices = {"job_seconds": 0, "setting_seconds": 0, "noise_scale": scale}
        spec = comparison.spec_of(hybrid, "auto", hardware=prices, sampling={"error": 0.1})
        return comparison.options(hybrid, spec)

    noisy, quiet = options(0.03), options(0.01)
    assert choice.best(quiet).cost <= choice.best(noisy).cost < noisy[0].cost


def test_a_coarse_error_does_not_price_pooling_above_an_amplification_that_is_dearer():
    """Rehearsed, pooling this circuit takes less time than amplifying, and is far more precise."""
    hybrid = mq.brickwork(*comparison.REFERENCE_FAMILY, seed=comparison.REHEARSED_SEED)
    found = comparison.options(hybrid, comparison.of_reference(hybrid, "auto"))
    assert choice.best(found).task.design.protocol.name == "post_selection"


@pytest.mark.parametrize("realizations", [1, 3])
def test_a_plan_says_when_a_run_would_not_take_the_shots_that_it_counts(realizations, monkeypatch):
    circuit = {"qubits": 3, "depth": 3, "rate": 0.3, "realizations": realizations}
    spec = {"circuit": circuit, "sampling": {"error": 0.02}, "protocol": {"name": "auto"}}
    assert "a run takes at most" not in advice(mq.plan(spec, None))
    monkeypatch.setattr("mipt_qsvt.store.design.MOST_SHOTS", 50)
    assert "a run takes at most 50." in advice(mq.plan(spec, None))
