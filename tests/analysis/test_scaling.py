import numpy as np
import pandas as pd
import pytest

import mipt_qsvt as mq
from mipt_qsvt.results.notes import fitted
from mipt_qsvt.results.sentences import describe


def table(seed, error=0.02):
    size, rate = (x.ravel() for x in np.meshgrid([8, 12, 16, 24], np.linspace(0.12, 0.22, 6)))
    value = -0.6 * np.exp(-1.5 * (rate - 0.17) * size ** (1 / 1.3))
    value += error * np.random.default_rng(seed).normal(size=len(value))
    columns = {"qubits": size, "rate": rate, "estimate": value, "stderr": error}
    return pd.DataFrame(columns | {"observable": "tripartite_information"})


def test_a_known_transition_is_recovered_with_honest_errors():
    fits = [mq.finite_size_scaling(table(seed), resamples=30) for seed in range(20)]
    pulls = np.array(
        [
            [(fit.p_c.value - 0.17) / fit.p_c.stderr, (fit.nu.value - 1.3) / fit.nu.stderr]
            + [
                (row.rate - 0.17) / row.stderr
                for row in fit.crossings.query("larger == 3 * smaller").itertuples()
            ]
            for fit in fits
        ]
    )
    assert (np.abs(pulls.mean(axis=0)) < 3 / 20**0.5).all()
    assert pulls.std(axis=0) == pytest.approx(1, abs=3 / 40**0.5)


def test_drifting_sizes_are_flagged_and_the_largest_are_quoted():
    assert fitted(table(0))[1] == []
    drifting = table(0, 0.002).assign(estimate=lambda t: t["estimate"] + 0.1 * (t["qubits"] == 8))
    scaling, (note,) = fitted(drifting)
    assert "poor fit" in note
    assert float(describe(scaling).split("16 and 24, cross at ")[1][:5]) == pytest.approx(
        0.17, abs=3 * scaling.crossings["stderr"].iloc[-1] + 5e-4
    )


def test_a_sweep_without_a_fit_says_why():
    both = pd.concat([table(0).assign(bricks=name) for name in ("cz", "haar")])
    scaling, (note,) = fitted(both)
    assert scaling is None and "one bricks" in note
    assert fitted(table(0).query("qubits == 8")) == (None, [])


def test_curves_that_do_not_cross_have_no_fit():
    apart = table(0).assign(estimate=lambda t: t["estimate"] + t["qubits"])
    with pytest.raises(mq.InputError, match="does not cross between rates"):
        mq.finite_size_scaling(apart, resamples=5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.query("qubits == 8"), "two sizes or more"),
        (lambda t: pd.concat([t, t]), "one row for each"),
        (lambda t: t.assign(ending=np.where(t["qubits"] == 8, "bulk", "measured")), "one ending"),
        (lambda t: t.drop(columns="rate"), "no column rate"),
    ],
)
def test_an_unsuitable_table_is_named(change, message):
    with pytest.raises(mq.InputError, match=message):
        mq.finite_size_scaling(change(table(0)))


def test_a_sweep_reports_its_fit(tmp_path):
    circuit = {"qubits": [4, 8], "depth": "2L", "rate": [0.02, 0.1, 0.2, 0.35], "realizations": 20}
    spec = {
        "circuit": circuit,
        "observable": {"names": "tripartite_information"},
        "sampling": {"records": 1},
    }
    results = mq.run(spec, tmp_path, backend="exact", workers=1)
    assert f"p_c = {results.scaling.p_c.value:.3f}" in (tmp_path / "report.html").read_text()


def test_a_withheld_value_that_spoils_a_sweep_is_named_as_the_cause():
    table = pd.DataFrame({"qubits": [4] * 3 + [8] * 3, "rate": [0.1, 0.2, 0.3] * 2})
    table = table.assign(observable="purity", subsystem="reference", estimate=0.6, stderr=0.01)
    table = table.assign(mitigated=[0.6] * 5 + [np.nan], mitigated_stderr=0.01)
    scaling, (note,) = fitted(table)
    assert scaling is None and "needs purity" in note and "have no value" in note
