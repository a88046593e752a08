import math
import re
import warnings

import cirq
import pandas as pd
import pytest
from matplotlib.figure import Figure

import mipt_qsvt as mq
from tests import oracle


def test_panels_with_different_curves_have_their_own_legends(tmp_path, monkeypatch):
    drawn = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: drawn.append(figure))
    spec = {
        "circuit": {"qubits": 3, "depth": 2, "rate": [0.1, 0.3], "realizations": 2},
        "observable": {"subsystems": [[0], [1]], "paulis": ["Z0", "X1"]},
        "sampling": {"records": 2},
    }
    mq.run(spec, tmp_path, backend="exact", workers=1)
    first, *_, last = ([t.get_text() for t in a.get_legend().texts] for a in drawn[0].axes)
    assert first == ["subsystem 0", "subsystem 1", "trajectories ± error"]
    assert last == ["subsystem X1", "subsystem Z0", "trajectories ± error"]


def exact(out, circuit, report=False, **observable):
    spec = {"circuit": {"qubits": 4, "depth": 2, "rate": 0.2, "realizations": 2} | circuit}
    spec |= {"observable": observable, "sampling": {"records": 2}}
    return mq.run(spec, out, backend="exact", workers=1, report=report)


@pytest.mark.parametrize(
    ("circuit", "observable", "axis"),
    [
        ({"rate": [0.1, 0.2], "qubits": [4, 6], "depth": "1L"}, {}, "measurement rate"),
        ({"rate": [0.1, 0.2], "depth": [1, 2, 3], "same_circuits": True}, {}, "depth"),
        ({"qubits": [4, 6]}, {"subsystem": "every_cut"}, "subsystem size"),
        ({"strength": [0.2, 0.5]}, {}, "measurement strength"),
    ],
)
def test_the_axis_is_picked_or_told(tmp_path, circuit, observable, axis):
    results, axes = exact(tmp_path, circuit, **observable), Figure().subplots(2)
    assert results.plot(ax=axes[0]) is axes[0] and axes[0].get_xlabel() == axis
    assert results.plot("mean_renyi2", x="qubits", ax=axes[1]).get_xlabel() == "qubits"
    drawn = sorted(y for bar in axes[0].containers for y in bar.lines[0].get_ydata())
    assert drawn == sorted(results.summary.query("observable == 'purity'")["estimate"])
    with pytest.raises(mq.InputError, match="x must be one of qubits, depth"):
        results.plot(x="time", ax=axes[1])


def test_the_report_says_the_result_and_what_was_run(tmp_path):
    spec = oracle.case_spec("small", sampling={"error": 0.05}, amplification={"degree": 3})
    row = mq.run(spec, tmp_path, backend="virtual:willow_pink", workers=1).summary.iloc[0]
    page = (tmp_path / "report.html").read_text("utf-8").replace("\N{NO-BREAK SPACE}", " ")
    value = f"{row['mitigated']:.3f} ± {row['mitigated_stderr']:.3f}"
    assert f"<h1>The mitigated mean purity of subsystem 0 1 is {value}, against" in page
    cells = re.findall(r"<t[dh]>(.*?)</t[dh]>", page)
    assert {"two stage", "3", f"{row['shots']:,}", "two-qubit gates", "processor time"} < set(cells)
    low = row["mitigated"] - 1.959964 * math.hypot(row["mitigated_stderr"], row["mitigation_error"])
    assert cells[cells.index(value) + 1].startswith(f"{low:.3f} to") and "work qubit" in page
    assert (tmp_path / "report.svg").read_text("utf-8").count("<svg") == 1


def test_a_missing_exact_value_is_explained(tmp_path):
    exact(tmp_path, {}, report=True)
    assert "means of exact trajectories" in (tmp_path / "report.html").read_text("utf-8")


def test_objects_show_themselves(tmp_path):
    page = exact(tmp_path, {})._repr_html_()
    assert "<table" in page and "data:image/png" in page
    hybrid = oracle.case("large")
    assert "<svg" in hybrid._repr_svg_()
    text = repr(prep := mq.amplify(hybrid, oracle.EXPECTED["large"]["record"], degree=3))
    assert f"{len(prep.circuit.all_qubits())} qubits" in text and "degrees 3;" in text
    assert len(text) < 400 and "flag " in text


def test_the_picture_tells_window_groups_and_tail_apart():
    a, b, c, d = cirq.LineQubit.range(4)
    gates = [cirq.CZ(a, b), cirq.measure(a), cirq.CZ(b, c), cirq.CZ(c, d)]
    hybrid = mq.HybridCircuit.from_cirq(cirq.Circuit(cirq.H.on_each(a, b, c, d), gates))
    axes = mq.plot_circuit(hybrid, subsystem=[0, 1], ax=Figure().subplots())
    legend = axes.get_legend()
    names = {h.get_facecolor(): h.get_label() for h in legend.get_patches()}
    found = [names[patch.get_facecolor()].split(":")[0] for patch in axes.patches]
    assert found == ["group 1", "tail", "outside the window"]


@pytest.fixture(scope="module")
def rehearsal(tmp_path_factory):
    circuit = {"qubits": 3, "depth": 2, "rate": [0.2, 0.5], "realizations": 3}
    spec = {"circuit": circuit, "mixed": {"qubits": [1]}, "protocol": {"name": "auto"}}
    spec |= {"observable": {"subsystem": "reference", "names": ["purity", "von_neumann"]}}
    spec |= {"sampling": {"bases": "pauli", "settings": 3, "shots": 200}}
    return mq.run(spec, tmp_path_factory.mktemp("run"), backend="virtual:willow_pink", workers=1)


def test_the_figure_is_fit_for_a_journal(rehearsal):
    pdf = (rehearsal.folder / "report.pdf").read_bytes()
    assert b"/MediaBox [ 0 0 504 " in pdf and b"/Type3" not in pdf  # seven inches, for two panels
    first, second = rehearsal._report.figure().axes
    assert [axes.get_title("left") for axes in (first, second)] == ["(a)", "(b)"]
    assert first.get_ylabel() == "mean purity of the reference"
    assert second.get_ylabel() == "von Neumann entropy of the reference (bits)"
    marks = ["bound on the bias", "exact, same circuits", "mitigated ± error"]
    assert {text.get_text() for text in second.get_legend().texts} > set(marks)
    mitigated, raw = (bars.lines[0].get_xdata() for bars in first.containers[:2])
    assert list(mitigated) == [0.2, 0.5] and (mitigated - raw > 0.005).all()


def test_labels_in_other_scripts_raise_no_warning(tmp_path):
    words = ["格子", "решётка", "\U00013000$"]
    table = [{"circuit": mq.brickwork(2, 1, 0, seed=i), "形": w} for i, w in enumerate(words * 2)]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        results = mq.run({"circuit": {"circuits": pd.DataFrame(table)}}, tmp_path, backend="exact")
        (axes := results.plot(ax=Figure().subplots())).figure.savefig(tmp_path / "own.png")
    assert "решётка" in [text.get_text() for text in axes.get_xticklabels()]
    assert "格子" in (tmp_path / "report.html").read_text("utf-8")


def test_a_shot_joins_its_bases_and_its_parameters(rehearsal):
    shots = rehearsal.shots.merge(rehearsal.settings, on="setting_id", validate="many_to_one")
    assert len(shots) == len(rehearsal.shots) and set(shots["rate"]) == {0.2, 0.5}
    assert all(f"-p{r}-" in task for task, r in shots[["task", "rate"]].drop_duplicates().values)
    assert set(shots["bases"]) == {"---X", "---Y", "---Z"}


@pytest.mark.parametrize("bases", ["pauli", "random"])
def test_the_axis_of_a_basis_is_that_which_reads_0(tmp_path, bases):
    qubit = cirq.LineQubit(0)
    circuit = cirq.Circuit(cirq.ry(1)(qubit), cirq.rz(0.6)(qubit), cirq.H(qubit + 1))
    spec = {"circuit": {"circuits": [circuit]}, "observable": {"paulis": ["X0"], "window": True}}
    spec["sampling"] = {"bases": bases, "settings": 6, "shots": 2000}
    results = mq.run(spec, tmp_path, workers=1, report=False)
    bloch = cirq.bloch_vector_from_state_vector(circuit.final_state_vector(), 0)
    for _, own in results.shots.merge(results.settings, on="setting_id").groupby("setting_id"):
        signs, axis = 1 - 2 * own["bits"].str[0].astype(int), own["bloch_axes"].iloc[0][0]
        assert abs(signs.mean() - axis @ bloch) < 4 / math.sqrt(len(own))


def test_shots_and_settings_agree_if_the_folder_grows_between_them(tmp_path):
    circuit = {"qubits": 2, "depth": 1, "rate": [0.0, 0.5], "realizations": 1, "reset": True}
    spec = {"protocol": {"name": "post_selection"}, "sampling": {"settings": 2, "shots": 4}}
    results = mq.run(spec | {"circuit": circuit}, tmp_path, workers=1, report=False)
    shots = results.shots
    mq.run(spec | {"circuit": circuit | {"realizations": 2}}, tmp_path, workers=1, report=False)
    joined = shots.merge(results.settings, on="setting_id")
    assert list(joined["rate"]) == [0] * 8 + [0.5] * 8 and not joined["realization"].any()
    assert results.plot(x="reset", ax=Figure().subplots()).get_xlabel() == "reset"
