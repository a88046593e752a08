import shutil
import unicodedata
from pathlib import Path

import cirq
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mipt_qsvt as mq
from mipt_qsvt.spec.joining import joined
from mipt_qsvt.spec.labels import label_notes
from mipt_qsvt.spec.spec import load

FILES = Path(__file__).with_name("files")  # release 0.2 wrote the run folders in it
BELL = str(FILES / "bell.qasm")
COMPOSED, DECOMPOSED = (unicodedata.normalize(form, "größe") for form in ("NFC", "NFD"))
OPTIONS = {"backend": "exact", "workers": 1, "report": False}


def single(number):
    return float(np.float32(number))


def circuits(given):
    return load({"circuit": {"circuits": given}})[0].circuit.circuits


@pytest.fixture(params=["dicts", "frame", "csv"])
def listed(request, tmp_path):
    """Circuits with these values of a label p, and what the last one's row is called."""

    def read(values):
        rows = [{"circuit": BELL, "p": value} for value in values]
        if request.param == "dicts":
            return circuits(rows), f"item {len(rows) - 1}"
        if request.param == "frame":
            return circuits(pd.DataFrame(rows)), f"row {len(rows) - 1}"
        lines = ["circuit,p", *(f"{BELL},{value}" for value in values)]
        (tmp_path / "list.csv").write_text("\n".join(lines), "utf-8")
        return circuits(tmp_path / "list.csv"), f"list.csv, line {len(lines)}"

    return read


def families(results):
    return results.summary.query("observable == 'purity'")["realizations"].tolist()


@pytest.mark.parametrize(
    ("values", "label"),
    [
        ([0.3, 3 * 0.1, single(0.3), np.float32(0.3), 1.3 - 1], 0.3),
        ([0.9, float(np.float32(0.1) * 9)], 0.9),
        ([3, 2.9999999999999996, 3.0], 3),
        ([0, -0.0, 0.1 + 0.2 - 0.3], 0),
        ([3e-20, 3 * 0.1 * 1e-19], 3e-20),
        ([1 / 3, 1 - 2 / 3, single(1 / 3), 0.333333333333333], 0.333333333333),
        ([DECOMPOSED, COMPOSED], COMPOSED),
        (["\N{MICRO SIGN}s", "\N{GREEK SMALL LETTER MU}s"], "\N{MICRO SIGN}s"),
    ],
)
def test_forms_of_one_label_are_joined(listed, values, label):
    found, _ = listed(values)
    assert {repr(own.labels["p"]) for own in found} == {repr(label)}
    assert len({own.name for own in found}) == len(values) and not label_notes(found)


@pytest.mark.parametrize(
    "values",
    [
        [0.3, 0.3000001, 0.30000001, 0.3 + 1e-10],
        [0, 1e-20, 2e-20, 1e-17, 2.0**-30],
        [0.9999999, 1, 1.0000001],
        [10**17, 10**17 + 1, 1700000000.123, 1700000000.124],
        [2.0**-50, 2.0**-60],
        ["x2", "x²", "1.1", "1.10", "7", "007"],
    ],
)
def test_labels_that_differ_stay_apart(values):
    assert len(set(joined(values).values())) == len(values)


@given(st.lists(st.floats(-1e300, 1e300) | st.floats(-9, 9, width=32) | st.integers()))
def test_joining_a_stored_column_again_changes_nothing(values):
    labels = set(joined(values).values())
    assert joined(labels) == {label: label for label in labels}


@pytest.mark.parametrize("table", [list, pd.DataFrame])
def test_two_forms_of_a_name_are_one_column(table):
    found = circuits(table([{"circuit": BELL, DECOMPOSED: 1}, {"circuit": BELL, COMPOSED: 2}]))
    assert [own.labels for own in found] == [{COMPOSED: 1}, {COMPOSED: 2}]


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        (["square", "hex", "Square"], "letter case"),
        ([0.1, 0.2, "n/a"], "'n/a' in"),
        ([0.1, 0.2, float("inf")], "'inf' in"),
        ([0.3, 0.30000001], "print alike"),
    ],
)
def test_a_likely_slip_gets_a_note_that_names_its_row(listed, values, cause):
    found, row = listed(values)
    (note,) = label_notes(found)
    assert cause in note and row in note and "'p'" in note
    assert len({own.labels["p"] for own in found}) == len(values)


def test_a_run_joins_numbers_that_became_text_and_keeps_its_note(tmp_path):
    rows = [{"circuit": BELL, "p": p} for p in (0.3, 3 * 0.1, "n/a")]
    assert families(mq.run({"circuit": {"circuits": rows}}, tmp_path, **OPTIONS)) == [2, 1]
    assert "'n/a' in item 2" in " ".join(mq.analyze(tmp_path, report=False).notes)


def test_merged_ensembles_share_a_row(tmp_path):
    a, b = cirq.LineQubit.range(2)
    product = cirq.Circuit(cirq.H(a), cirq.H(b))
    for name, row in (
        ("a", {"circuit": BELL, COMPOSED: 0.3}),
        ("b", {"circuit": product, DECOMPOSED: 3 * 0.1}),
    ):
        mq.run({"circuit": {"circuits": [row]}}, tmp_path / name, **OPTIONS)
    merged = mq.analyze([tmp_path / "a", tmp_path / "b"], report=False)
    assert families(merged) == [2] and merged.summary["estimate"][0] == pytest.approx(0.75)


@pytest.mark.parametrize("seed", [1, 0])
def test_merged_sweeps_share_a_row(tmp_path, seed):
    for name, rate, own_seed in (("a", 0.3, 0), ("b", 3 * 0.1, seed)):
        circuit = {"qubits": 2, "depth": 1, "rate": rate, "realizations": 2}
        mq.run({"circuit": circuit, "seed": own_seed}, tmp_path / name, **OPTIONS)
    merged = mq.analyze([tmp_path / "a", tmp_path / "b"], report=False)
    assert families(merged) == [4] and set(merged.summary["rate"]) == {0.3}
    assert merged.records["task"].str.contains("p0.30000000000000004").any()


@pytest.mark.parametrize("twin", [3 * 0.1, single(0.3)])
@pytest.mark.parametrize("key", ["rate", "strength", "noise_scale"])
def test_a_sweep_cannot_list_a_value_and_its_rounding(tmp_path, key, twin):
    spec = {"circuit": {"qubits": 2, "depth": 1, "rate": 0.1}, "hardware": {}}
    spec["hardware" if key == "noise_scale" else "circuit"][key] = [0.3, 0.5, twin]
    with pytest.raises(mq.InputError, match=f"{key}: lists a value twice"):
        mq.run(spec, tmp_path / "run", **OPTIONS)
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("name", ["labels", "rates"])
def test_a_released_folder_with_both_forms_opens_and_resumes(tmp_path, name):
    folder = shutil.copytree(FILES / f"{name}-run", tmp_path / "run")
    opened, before = mq.analyze(folder, report=False), set(folder.glob("*/*"))
    resumed = mq.run(FILES / f"{name}.toml", folder, **OPTIONS)
    assert set(folder.glob("*/*")) == before
    pd.testing.assert_frame_equal(resumed.summary, opened.summary)
    assert families(opened) == [2]
