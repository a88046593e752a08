import re

import cirq
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

import mipt_qsvt as mq
from mipt_qsvt.cli import main
from mipt_qsvt.spec import circuit_tables
from tests import oracle


def circuits(count, rate=0.3, qubits=3):
    return [mq.brickwork(qubits, 3, rate, seed=i, bricks="cz").to_cirq() for i in range(count)]


def frame(count):
    return pd.DataFrame({"circuit": c, "p": p} for p in (0.1, 0.4) for c in circuits(count, p))


def run(given, out, backend="qsim", report=False, **sections):
    spec = {"circuit": {"circuits": given}, "sampling": {"records": 8, "settings": 8}} | sections
    return mq.run(spec, out, backend=backend, workers=1, report=report)


def purities(results):
    return results.summary.query("observable == 'purity'")


@pytest.mark.parametrize("backend", ["qsim", "exact", "virtual:willow_pink"])
def test_equal_labels_make_a_family(tmp_path, backend):
    table = frame(3)
    rows = purities(run(table, tmp_path, backend, sampling={"error": 0.1}))
    assert list(rows["p"]) == [0.1, 0.4] and set(rows["realizations"]) == {3}
    for (_, row), (_, own) in zip(rows.iterrows(), table.groupby("p"), strict=True):
        each = [oracle.ensemble_purity(circuit, [0]) for circuit in own["circuit"]]
        assert backend == "exact" or row["exact"] == pytest.approx(np.mean(each))
        assert abs(row.get("mitigated", row["estimate"]) - np.mean(each)) < 3 * row["stderr"]
    pd.testing.assert_frame_equal(purities(mq.analyze(tmp_path, report=False)), rows)


def test_added_circuits_extend_the_run_and_order_does_not_matter(tmp_path):
    run(frame(2), tmp_path / "grown")
    before = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.parquet")}
    grown, whole = run(frame(3)[::-1], tmp_path / "grown"), run(frame(3), tmp_path / "whole")
    pd.testing.assert_frame_equal(grown.summary, whole.summary)
    assert before == {path: path.stat().st_mtime_ns for path in before}
    with pytest.raises(mq.InputError, match="2 of its circuits are no longer listed"):
        run(frame(2), tmp_path / "grown")


def test_folders_of_other_circuits_merge_but_not_under_other_seeds(tmp_path):
    every = circuits(4)
    for name, some, seed in (
        ("a", every[:3], 0),
        ("b", every[2:], 0),
        ("c", every, 0),
        ("d", every, 1),
    ):
        run(some, tmp_path / name, seed=seed)
    merged = mq.analyze([tmp_path / "a", tmp_path / "b"], report=False).summary
    pd.testing.assert_frame_equal(merged, mq.analyze(tmp_path / "c", report=False).summary)
    with pytest.raises(mq.InputError, match="seed"):
        mq.analyze([tmp_path / "c", tmp_path / "d"])


@pytest.fixture
def files(tmp_path):
    (tmp_path / "mine [1]").mkdir()
    for i, circuit in enumerate(circuits(4)):
        (tmp_path / f"mine [1]/c{i}.qasm").write_text(
            cirq.qasm(circuit, args=cirq.QasmArgs(precision=12))
        )
    return tmp_path / "mine [1]"


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("circuit,rate\nc0.qasm,0.1\nc1.qasm,0.1\nc[23].qasm,0.25\n", "utf-8-sig"),
        (
            "Runs\r\n\r\nRate; File \r\n0,1;c0.qasm\r\n0,1;.\\c1.qasm\r\n0,25;c[23].qasm\r\n;\r\n",
            "utf-16",
        ),
        (",circuit,rate\n0,c[01].qasm,10%\n1,c2.qasm,25%\n2,c3.qasm,2.5E-01\n", "utf-8"),
    ],
)
def test_a_csv_is_read_as_people_save_it(files, text, encoding):
    (files / "list.csv").write_bytes(text.encode(encoding))
    (files / "spec.toml").write_text('[circuit]\ncircuits = "list.csv"\n')
    rows = purities(
        mq.run(files / "spec.toml", files / "run", backend="exact", workers=1, report=False)
    )
    assert list(zip(rows["rate"], rows["realizations"], strict=True)) == [(0.1, 2), (0.25, 2)]


@given(
    st.lists(
        st.floats(-1e9, 1e9).filter(lambda x: not 0 < abs(x) < 1e-90)
        | st.integers(-(10**18), 10**18),
        min_size=1,
    )
)
def test_numbers_survive_a_csv(tmp_path_factory, values):
    path = tmp_path_factory.mktemp("table") / "list.csv"
    path.write_text("circuit,x,tag\n" + "".join(f"a,{value!r},007\n" for value in values))
    rows = [row for _, row in circuit_tables.read_table(path)]
    assert [row["x"] for row in rows] == values and {row["tag"] for row in rows} == {"007"}


@pytest.mark.parametrize("text", ['circuit,n\na,"1,200"', "circuit;n;p\na;1.200;0,5"])
def test_a_mark_that_could_be_for_thousands_is_refused(tmp_path, text):
    (tmp_path / "list.csv").write_text(text)
    with pytest.raises(mq.InputError, match="decimals or thousands"):
        circuit_tables.read_table(tmp_path / "list.csv")


def test_labels_stay_text(tmp_path):
    labels = ["=1+1", "<script>x</script>", r"$\frac$"]
    table = pd.DataFrame({"circuit": circuits(3), "@<b>$_$": labels})
    results = run(table, tmp_path, "exact", report=True)
    assert set(results.summary["@<b>$_$"]) == set(labels)
    csv = pd.read_csv(tmp_path / "summary.csv")
    assert set(csv["'@<b>$_$"]) == {"'=1+1", *labels[1:]}
    for page in ((tmp_path / "report.html").read_text("utf-8"), results._repr_html_()):
        assert "<script" not in page and "@<b>" not in page and "&lt;script&gt;x" in page


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ("nothing/*.qasm", "no file matches"),
        ([], "no circuit"),
        ([3], "item 0: expected a file or a Cirq circuit"),
        (pd.DataFrame({"p": [1]}), "a column 'circuit' is needed"),
        (
            pd.DataFrame({"circuit": circuits(2), "p": [1, None]}),
            "row 1 has no value for the label 'p'",
        ),
        (pd.DataFrame({"circuit": circuits(2), "seed": [1, 2]}), "own column 'seed'"),
        ([*circuits(1), *circuits(1, qubits=4)], "item 0 has 3 qubits and item 1 has 4"),
    ],
)
def test_bad_input_names_its_cause_and_writes_nothing(tmp_path, given, cause):
    with pytest.raises(mq.InputError, match=re.escape(cause)):
        run(given, tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_no_label_can_hide_a_column_of_the_results(tmp_path):
    results = run(circuits(1), tmp_path, "virtual:willow_pink", sampling={"error": 0.2})
    columns = {*results.summary, *results.records} - {"qubits", "circuit"}
    for name in (name for name in columns if not name.endswith("_stderr")):
        with pytest.raises(mq.InputError, match="own column"):
            run([{"circuit": circuits(1), name: 1}], tmp_path)


def test_a_gate_of_the_users_own_class_is_stored_as_its_matrix(tmp_path):
    class Mine(cirq.Gate):
        def _num_qubits_(self):
            return 2

        def _unitary_(self):
            return cirq.testing.random_unitary(4, random_state=1)

    a, b, c = cirq.GridQubit.rect(1, 3)
    circuit = cirq.Circuit(Mine()(a, b), Mine()(b, c), cirq.measure(c))
    row = purities(run(circuit, tmp_path)).iloc[0]
    assert row["exact"] == pytest.approx(oracle.ensemble_purity(circuit, [0]))


def test_plan_validate_and_package_take_them(files):
    (spec := files / "spec.toml").write_text(
        '[circuit]\ncircuits = "*.qasm"\n[sampling]\nerror = 0.2\n'
    )
    assert mq.plan(spec, None).query("recommended")["circuits"].item() == 4
    for command in (["validate"], ["package", "--device", "weber", "--out", str(files / "run")]):
        assert CliRunner().invoke(main, [*command, str(spec)]).exit_code == 0
    assert list(files.glob("run/jobs/*.json"))


@pytest.mark.parametrize("name", ["purity_stderr", "moment3", "mitigated_stderr"])
def test_a_label_cannot_be_overwritten_by_a_result(tmp_path, name):
    with pytest.raises(mq.InputError, match="their own column"):
        run(frame(1).assign(**{name: 1}), tmp_path)


def test_a_final_readout_is_named_as_the_cause(tmp_path):
    (circuit,) = circuits(1, rate=0)
    results = run([circuit + cirq.Circuit(cirq.measure(*circuit.all_qubits()))], tmp_path, "exact")
    assert purities(results)["estimate"].item() == pytest.approx(1)
    assert "Remove the final readout" in " ".join(results.notes)
    assert "ancilla" not in " ".join(results.notes)


def test_plan_validate_and_notes_speak_of_labels_and_of_missing_circuits(tmp_path):
    spec = {"circuit": {"circuits": frame(3)}, "sampling": {"error": 0.02}}
    spec["protocol"] = {"name": "post_selection"}
    plan = mq.plan(spec, None).query("recommended")
    assert plan["task"].str.contains(r"\(row \d, p = 0.[14]\)").all()
    assert plan["advice"].str.contains("3 typically leave an error").all()
    assert "(row 0, p = 0.1)" in mq.validate(spec, records=1, circuits=1)["task"][0]
    results = mq.run(spec, tmp_path, workers=1, report=False)
    worst = purities(results).sort_values("stderr").iloc[-1]
    more = np.ceil(3 * ((worst["stderr"] / 0.02) ** 2 - 1))
    assert f"about {more:.0f} more at p = {worst['p']}" in " ".join(results.notes)


def test_a_weak_measurement_written_as_the_manual_says(tmp_path):
    page = (oracle.ROOT / "docs/spec.md").read_text("utf-8").split("A weak measurement is")[1]
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], scope := {})
    a, b = cirq.LineQubit.range(2)
    circuit = cirq.Circuit(cirq.H(a), cirq.CNOT(a, b), scope["weak"](a, 0.6, "m"))
    row = purities(run([circuit], tmp_path, "exact")).iloc[0]
    assert row["qubits"] == 2 and row["estimate"] == pytest.approx((1 + 0.6**2) / 2)
