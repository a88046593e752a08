"""A quick slice of experiments/combinations.py: random mixtures of features, judged by numpy."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from experiments import combinations_truth as truth
from experiments.combinations import coverage
from experiments.combinations_cases import FEATURES, FIDELITY, OBSERVABLES, draw
from experiments.combinations_trial import Outcome, Row, trial
from mipt_qsvt import observables, protocols
from tests import oracle

SEED = 0


def test_every_observable_and_protocol_is_in_the_draw():
    assert {*OBSERVABLES, FIDELITY} == set(observables.BY_NAME)
    assert set(FEATURES["protocol"]) == {*protocols.BY_NAME, "auto"}


def test_each_feature_gives_a_right_value_and_no_mixture_crashes():
    wanted = {(feature, value) for feature, values in FEATURES.items() for value in values}
    wanted |= {("observable", FIDELITY), ("mitigation", "both sides"), ("mitigation", "folding")}
    for number in range(2000):
        features = (case := draw(SEED, number)).features
        on_device = features["backend"].startswith(("virtual", "package"))
        if on_device and (features["circuits"] != "one" or features["protocol"] == "coherent"):
            continue  # these take several seconds to compile
        # A device's mitigation is known only once it has run.
        possible = {("mitigation", "both sides"), ("mitigation", "folding")} if on_device else ()
        if wanted.isdisjoint([*features.items(), *possible]):
            continue
        outcome = trial(case)
        assert not outcome.faults, f"python -m experiments.combinations --replay {number}"
        if any(not row.later for row in outcome.rows):
            wanted -= set(outcome.features.items())
        if not wanted:
            break
    assert not wanted


@pytest.mark.parametrize("first", range(0, 120, 40))
def test_mixtures_without_a_device_are_right_or_refused(first):
    cases = (draw(SEED + 1, number) for number in range(first, first + 40))
    outcomes = [trial(case) for case in cases if case.features["backend"] in ("qsim", "exact")]
    assert not {outcome.number: outcome.faults for outcome in outcomes if outcome.faults}
    assert any(outcome.rows for outcome in outcomes)


def test_a_wrong_value_is_noticed(monkeypatch):
    cases = (draw(SEED, number) for number in range(2000))
    wanted = {"state": "plain", "circuits": "one", "protocol": "two_stage", "backend": "qsim"}
    wanted |= {"observable": "purity", "sampling": "error 0.02"}
    case, right = next(c for c in cases if wanted.items() <= c.features.items()), truth.value
    monkeypatch.setattr(truth, "value", lambda *arguments: right(*arguments) + 0.2)
    faults = "\n".join(trial(case).faults)
    assert "the exact purity" in faults and "far off: Row(name='purity'" in faults


def test_the_truth_agrees_with_cirqs_post_selected_states():
    steps = truth.brickwork(4, 3, 0.3, np.random.default_rng(1))
    wanted = oracle.ensemble_purity(truth.to_cirq(steps), [0, 2])
    assert truth.Ensemble.of([steps], 4).moment([0, 2], 2) == pytest.approx(wanted)


@pytest.mark.parametrize(("misses", "too_low"), [(10, False), (25, True)])
def test_a_low_coverage_is_flagged_and_a_case_counts_once(misses, too_low):
    hit = Row("purity", "0", "estimate", False, value=0.5, error=0.01, bias_bound=0, truth=0.5)
    rows = [replace(hit, value=0.6)] * misses + [hit] * (100 - misses)
    table = coverage(Outcome(i, {"backend": "qsim"}, [row] * 20) for i, row in enumerate(rows))
    assert table["p_value"].tolist() == pytest.approx([stats.binom.sf(misses - 1, 100, 0.08)] * 2)
    assert table["too_low"].tolist() == [too_low] * 2
