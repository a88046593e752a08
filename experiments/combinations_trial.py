"""One case of `combinations.py`, run as a user would run it, and set beside the right answers."""

import json
import math
import re
import signal
import tempfile
import traceback
import warnings
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import cirq
import numpy as np
import qsimcirq

import mipt_qsvt as mq
from experiments import combinations_truth as truth
from experiments.combinations_cases import FAMILY_SIZE, FIDELITY
from experiments.combinations_operator import run_job

SIGMAS = 5  # a value further off than this, beyond its bias bound, is wrong and not unlucky
ROUNDING = 1e-4  # of single precision, in a simulator
_MOST_ROUNDS = 40


@dataclass(frozen=True)
class Row:
    """One value of a summary. `error` is half its 95% interval, over 1.96."""

    name: str
    subsystem: str
    column: str
    later: bool
    value: float
    error: float
    bias_bound: float
    truth: float

    def within(self, sigmas, bias=0.0):
        return abs(self.value - self.truth) <= sigmas * self.error + bias + ROUNDING


@dataclass
class Outcome:
    """`features` are those of the case, and the mitigation that they led to."""

    number: int
    features: dict[str, str]
    rows: list[Row] = field(default_factory=list)
    withheld: int = 0
    refusal: str = ""
    later_refusal: str = ""
    notes: tuple[str, ...] = ()
    faults: list[str] = field(default_factory=list)
    too_slow: bool = False

    @property
    def noisy(self):
        return self.features["backend"].startswith("virtual:")


class _TooSlow(BaseException):
    """No `except Exception` on the way may swallow it."""


@contextmanager
def _within(seconds):
    def interrupt(*_):
        raise _TooSlow

    before = signal.signal(signal.SIGPROF, interrupt)
    signal.setitimer(signal.ITIMER_PROF, seconds, 1)  # again, if it first lands in a finaliser
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, before)


def trial(case, seconds=0):
    """Gives up after so many seconds of CPU time, or with 0 never."""
    outcome = Outcome(case.number, dict(case.features))
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # on keys that have no effect
        try:
            with _within(seconds):
                _steps(case, Path(folder), outcome)
        except _TooSlow:
            outcome.too_slow = True
        except Exception:
            outcome.faults.append(traceback.format_exc())
    return outcome


def _steps(case, root, outcome):
    folders, spec = [root / "first"], case.spec | _own_circuits(case, root, 0)
    try:
        results = _run(case, spec, folders[0])
    except mq.InputError as error:
        if any(folders[0].glob("samples/*/*")):
            raise
        outcome.refusal = str(error)
        if not any(section in outcome.refusal for section in spec):
            outcome.faults.append(f"the refusal names no section of the spec: {error}")
        return
    if case.features["top_up"] == "yes":
        before, spec = results.summary, spec | {"sampling": _more(spec["sampling"], case.number)}
        results = _run(case, spec, folders[0])
        for column in ("shots", "realizations"):
            if results.summary[column][0] < before[column][0]:
                outcome.faults.append(f"the top-up lost {column}")
    if case.features["merge"] == "yes":
        # The same own circuits under another seed would pass for further ones, and are refused.
        own = case.features["circuits"] == "own ensemble"
        other = _own_circuits(case, root, 1) if own else {"seed": spec["seed"] + 1}
        folders.append(root / "second")
        shots = (
            results.summary["shots"][0] + _run(case, spec | other, folders[1]).summary["shots"][0]
        )
        results = mq.analyze(folders, report=False)
        if results.summary["shots"][0] != shots:
            outcome.faults.append("the merge does not have the shots of both folders")
    designs = (json.loads(path.read_text()) for path in folders[0].glob("circuits/*.about.json"))
    outcome.features["mitigation"] = next(designs, {}).get("mitigation") or "none"
    _judge(case, spec, results, folders, outcome)
    if case.later:
        try:
            results = mq.analyze(folders, report=False, observable=case.later)
        except mq.InputError as error:
            outcome.later_refusal = str(error)
        else:
            _judge(case, spec | {"observable": case.later}, results, folders, outcome, later=True)


def _own_circuits(case, root, half):
    if case.circuits is None:
        return {}
    if len(case.circuits) == 1:
        cirq.to_json(truth.to_cirq(case.circuits[0]), root / "circuit.json")
        return {"circuit": {"file": str(root / "circuit.json")}}
    some = case.circuits[half * FAMILY_SIZE :][:FAMILY_SIZE]
    return {"circuit": {"circuits": list(map(truth.to_cirq, some))}}


def _more(sampling, number):
    key = "error" if "error" in sampling else ("shots", "settings", "records")[number % 3]
    return sampling | {key: sampling[key] * (0.7 if key == "error" else 2)}


def _run(case, spec, folder):
    backend = case.features["backend"]
    # A top-up must not replay the random numbers of the run before it.
    seed = [spec["seed"], len(list(folder.parent.glob("*/samples/*/*")))]
    rng = np.random.RandomState(seed)
    if backend != "package":
        backend = qsimcirq.QSimSimulator(seed=rng) if backend == "sampler" else backend
        return mq.run(spec, folder, backend=backend, workers=1, report=False)
    for _ in range(_MOST_ROUNDS):
        if mq.package(spec, "willow_pink", folder).empty:
            return mq.analyze(folder, report=False)
        with tempfile.TemporaryDirectory() as returned:
            for path in sorted(folder.glob("jobs/*.json")):
                run_job(path, Path(returned), case.features["form"], rng)
            mq.ingest(folder, returned)
    raise RuntimeError(f"package still has jobs after {_MOST_ROUNDS} rounds")


def _judge(case, spec, results, folders, outcome, later=False):
    stored = [
        path
        for folder in folders
        for path in folder.glob("circuits/q*.json")
        if "about" not in path.name
    ]
    circuits = [truth.from_cirq(cirq.read_json(path)) for path in stored]
    circuits = case.circuits[: FAMILY_SIZE * len(folders)] if case.circuits else circuits
    ran = circuits and truth.Ensemble.of(circuits, case.shape[0], case.entangled)
    one = case.features["circuits"] == "one"
    wanted = (
        ran
        if one
        else truth.family(*case.shape, case.entangled, "scramble" in case.spec.get("circuit", ()))
    )
    outcome.notes += results.notes
    names = spec["observable"].get("names", [FIDELITY])
    if missing := set(names) - set(results.summary["observable"]):
        outcome.faults.append(f"the summary has no {missing}")
    for row in results.summary.to_dict("records"):
        name, subsystem = row["observable"], row["subsystem"]
        known = row.get("theory" if name == FIDELITY else "exact", math.nan)
        # A decoder's polynomial is only within delta of the closed form.
        slack = 0.01 if "p_star" in spec.get("teleportation", {}) else 0.0
        if ran and abs(known - (own := truth.value(ran, name, subsystem, spec))) > ROUNDING + slack:
            outcome.faults.append(f"the exact {name} of {subsystem} is {own}, not {known}")
        right = float(truth.value(wanted, name, subsystem, spec))
        for column in ["estimate"] * (not outcome.noisy) + ["mitigated"] * ("mitigated" in row):
            prefix = "mitigated_" * (column == "mitigated")
            error = (row[f"{prefix}ci95_high"] - row[f"{prefix}ci95_low"]) / 2 / 1.96
            if math.isnan(error):
                outcome.withheld += 1
                # An entropy that only comes with the purity is covered by the purity's note.
                noted = name if name in names else "purity"
                said = f"no mitigated value for .*{noted}" if prefix else "error bar is missing"
                said += f"|{name} has no"
                if not any(re.search(said, note) for note in results.notes):
                    outcome.faults.append(f"{column} {name} is withheld without a note")
                continue
            found = Row(
                name, subsystem, column, later, row[column], error, row["bias_bound"], right
            )
            outcome.rows.append(found)
            if not found.within(SIGMAS, found.bias_bound + slack):
                outcome.faults.append(f"far off: {found}")
