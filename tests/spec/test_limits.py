"""What is past a limit is refused, and reading stops there."""

import gzip
import itertools
from types import SimpleNamespace

import cirq
import numpy as np
import pandas as pd
import pytest
import sympy

import mipt_qsvt as mq
from mipt_qsvt.execution import count_files, result_files
from mipt_qsvt.spec import circuit_tables, ensembles, spec, text


def job(points, shots, width, symbols=0):
    return SimpleNamespace(
        job="job",
        shape=(points, shots, width),
        shots=points * shots,
        keys=[f"m{i}" for i in range(width)],
        symbols=[f"angle{i}" for i in range(symbols)],
        values=np.full((symbols, points), 1 / 3),
    )


@pytest.fixture
def low_limits(monkeypatch):
    monkeypatch.setattr(text, "MAX_BLANK_ROWS", 50)
    monkeypatch.setattr(count_files, "MAX_ZERO_ROWS", 50)
    monkeypatch.setattr(circuit_tables, "MAX_TASKS", 50)
    monkeypatch.setattr(ensembles, "MAX_TASKS", 50)


@pytest.mark.parametrize(
    ("piece", "cause"),
    [
        ("01,1\n", "by line 743, point 0 has 742 shots and the job has 741"),
        ("01,0\n", "more than 50 rows have the count 0"),
        ("011,0\n", "line 2: the width is 3 bits"),
        ("\n", "more than 50 rows are blank"),
        (" ,,\n", "more than 50 rows are blank"),
        ("Bits,Count\n", "repeat the header"),
        ("0," * 500, "line 2 is longer than the limit of 100,000 characters"),
    ],
    ids=["shots", "zeros", "width", "blank", "commas", "headers", "one line"],
)
def test_counts_are_read_only_to_the_first_excess(low_limits, piece, cause):
    pieces = iter(["bits,count\n", *[piece] * 2000])
    with pytest.raises(mq.InputError, match=cause):
        count_files.read(pieces, "job", (1, 741, 2))
    assert len(list(pieces)) > 1000


def test_a_blank_line_after_each_row_does_not_count(low_limits):
    bits = count_files.read(["bits\n", "01\n\n" * 741], "job", (1, 741, 2))
    assert bits.tolist() == [[[0, 1]] * 741]


def test_too_many_columns():
    with pytest.raises(mq.InputError, match="1,001 columns; the limit is 1,000"):
        count_files.read(["bits", *(f",c{i}" for i in range(1000))], "job", (1, 1, 2))


@pytest.mark.parametrize(("suffix", "megabytes"), [("csv", 50), ("json", 5)])
def test_a_huge_result_for_a_small_job_is_refused_unread(tmp_path, suffix, megabytes):
    with (path := tmp_path / f"job.{suffix}").open("wb") as file:
        file.write(b"bits\n" + b"01\n" * 30_000)
        file.truncate(200_000_000)  # these zero bytes would be refused as no text
    with pytest.raises(mq.InputError, match=f"limit of {megabytes} MB .* 741 shots") as refusal:
        result_files.read(path, job(1, 741, 2))
    assert str(refusal.value).count(path.name) == 1


def test_a_zipped_result_is_unzipped_only_to_the_limit(tmp_path):
    path = tmp_path / "job.gz"
    path.write_bytes(gzip.compress(b"[" * 10**6) * 200 + b"damage that is never reached")
    with pytest.raises(mq.InputError, match="limit of 5 MB"):
        result_files.read(path, job(1, 741, 2))


@pytest.mark.parametrize("info", [job(1, 1_500_000, 105), job(1024, 2, 105, 315)])
def test_the_limit_leaves_room_for_the_largest_honest_json(info):
    points, shots, _ = info.shape
    result = cirq.ResultDict(
        params=cirq.ParamResolver({sympy.Symbol(name): 1 / 3 for name in info.symbols}),
        measurements=dict.fromkeys(info.keys, np.ones((min(shots, 15_000), 1), np.int8)),
    )
    size = len(cirq.to_json([[result]], indent=4).encode("utf-16")) * max(points, shots // 15_000)
    assert size < result_files._most_json_bytes(info)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32"])
def test_pieces_may_end_within_a_character_or_a_line_end(tmp_path, monkeypatch, encoding):
    monkeypatch.setattr(text, "_PIECE_BYTES", 5)
    (path := tmp_path / "list.csv").write_bytes(
        ("circuit,é\r\n" + "a,größe\r\n" * 9).encode(encoding)
    )
    expected = [(line, {"circuit": "a", "é": "größe"}) for line in range(2, 11)]
    assert circuit_tables.read_table(path) == expected
    path.write_bytes(b"circuit\n" + b"a\n" * 9 + b"\xe9\n")
    with pytest.raises(mq.InputError, match="line 11, is not UTF-8"):
        circuit_tables.read_table(path)


def test_a_table_of_circuits_is_read_only_to_the_limit(tmp_path):
    (path := tmp_path / "list.csv").write_bytes(b"circuit\n" + b"a.qasm\n" * 200_000 + b"\xff")
    with pytest.raises(mq.InputError, match="line 100002 is past the limit of 100,000 circuits"):
        spec.load({"circuit": {"circuits": path}})


def test_too_many_circuits_are_refused_before_any_is_read(tmp_path, low_limits):
    for i in range(51):
        (tmp_path / f"{i}.qasm").write_text("no circuit")
    (tmp_path / "list.csv").write_text("circuit\n" + "1*.qasm\n" * 5)
    endless = itertools.count()
    for given in (
        "*.qasm",
        "list.csv",
        ["1*.qasm"] * 5,
        ["missing.qasm"] * 51,
        pd.DataFrame({"circuit": ["missing.qasm"] * 51}),
        endless,
    ):
        with pytest.raises(mq.InputError, match=r"limit (of|is) 50 "):
            ensembles.own_circuits(given, tmp_path)
    assert next(endless) == 51


def test_a_huge_range_is_refused_without_being_listed():
    with pytest.raises(mq.InputError, match=r"depth: lists more than the limit of 100,000"):
        spec.load({"circuit": {"qubits": 2, "depth": range(1, 10**30), "rate": 0}})
