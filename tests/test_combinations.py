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
MITIGATIONS = "both_sides", "twirled_folding"  # with fixed counts, and with an error


def test_every_observable_and_protocol_is_in_the_draw():
    assert {*OBSERVABLES, FIDELITY} == set(observables.BY_NAME)
    assert set(FEATURES["protocol"]) == {*protocols.BY_NAME, "auto"}


def checked(seed, case):
    outcome = trial(case, seconds=60)
    replay = f"python -m experiments.combinations --seed {seed} --replay {case.number}"
    assert not outcome.faults and not outcome.too_slow, replay
    return outcome


def test_each_feature_gives_a_right_value():
    """Runs only the cases that have something new, and on a device only those that compile fast."""
    wanted = {(feature, value) for feature, values in FEATURES.items() for value in values}
    wanted |= {("observable", FIDELITY), *(("mitigation", name) for name in MITIGATIONS)}
    for case in (draw(SEED, number) for number in range(5000)):
        features = case.features
        if features["backend"].startswith(("virtual", "package")):
            slow = features["protocol"] == "coherent" or features["state"] == "teleportation"
            if slow or features["circuits"] != "one" or features["sampling"] == "error 0.02":
                continue
            features = {key: value for key, value in features.items() if key in ("backend", "form")}
            features["mitigation"] = MITIGATIONS["error" in case.spec["sampling"]]
        if not wanted.isdisjoint(features.items()) and (outcome := checked(SEED, case)).rows:
            wanted -= set(outcome.features.items())
        if not wanted:
            break
    assert not wanted


def test_mixtures_on_one_circuit_are_right_or_refused():
    cases = (draw(SEED + 1, number) for number in range(150))
    cheap = {"backend": "qsim", "circuits": "one"}.items()
    outcomes = [checked(SEED + 1, case) for case in cases if cheap <= case.features.items()]
    assert sum(bool(outcome.rows) for outcome in outcomes) > len(outcomes) / 4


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
