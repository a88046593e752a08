import asyncio
import json
import shutil
from collections import Counter
from itertools import count
from pathlib import Path

import cirq
import cirq_google
import numpy as np
import pytest
from click.testing import CliRunner
from google.api_core import exceptions
from google.auth.exceptions import DefaultCredentialsError

import mipt_qsvt as mq
from mipt_qsvt.backends import engine
from mipt_qsvt.cli import main
from mipt_qsvt.experiment import rounds
from mipt_qsvt.hardware.compiler import search
from mipt_qsvt.store.folder import RunFolder
from tests import oracle
from tests.service import FakeService

CLIENT = "cirq_google.cloud.quantum.QuantumEngineServiceAsyncClient"
pytestmark = pytest.mark.filterwarnings("ignore:.*trying again")
SHOTS = 40 + 2 * 100 + 2 * 4 * 32  # the draws, the readout calibration, and two records


class Killed(BaseException):
    pass


@pytest.fixture
def service(monkeypatch):
    fake = FakeService()
    monkeypatch.setattr(CLIENT, lambda **_: fake)
    monkeypatch.setattr(engine, "FIRST_PAUSE", 0.001)
    monkeypatch.setattr(rounds, "_SHOTS_PER_JOB", 128)  # a job for each record
    monkeypatch.setattr("mipt_qsvt.results.report.Report.files", lambda *_: {})
    return fake


@pytest.fixture
def spec(tmp_path):
    a, b = cirq.LineQubit.range(2)
    cirq.to_json(cirq.Circuit(cirq.H(a), cirq.CNOT(a, b), cirq.measure(a)), tmp_path / "c.json")
    path = tmp_path / "spec.toml"
    path.write_text(
        '[circuit]\nfile = "c.json"\n[sampling]\nrecords = 40\nsettings = 4\nshots = 32\n'
        "[hardware]\ncalibration_shots = 100\n[observable]\nsubsystem = [0]\n"
    )
    return path


def run(spec, name="run", **options):
    options = {"project": "lab", "processor": "chip", "confirm": True, "timeout": 20} | options
    return mq.run_on_engine(spec, spec.parent / name, **options)


def assert_exactly_once(service, results):
    """The folder holds the shots of every job that succeeded, and no job succeeded twice."""
    folder = RunFolder(results.folder)
    stored = [folder.read_samples(path) for path in folder.path.glob("samples/*/*.parquet")]
    names = ["projects/lab/programs/{program_id}/jobs/{job_id}".format(**s.source) for s in stored]
    assert sorted(names) == sorted(service.results)
    assert set(Counter(name.rsplit("/")[-1][:32] for name in service.results).values()) == {1}
    for samples, name in zip(stored, names, strict=True):
        sent = np.concatenate([oracle.bits(result) for result in service.results[name][0]])
        kept = np.concatenate([samples.data, samples.flag], axis=-1)
        assert np.array_equal(kept.reshape(sent.shape), sent)
    assert len(results.shots) == SHOTS
    assert not any("unfinished" in note for note in results.notes)


def test_a_run_stores_its_ids_and_calibration(service, spec):
    asked = []
    service.__init__("willow_pink")
    results = run(spec, confirm=lambda jobs: asked.append(jobs) is None)
    assert_exactly_once(service, results)
    assert [jobs["shots"].sum() for jobs in asked] == [40, SHOTS - 40]
    assert len(service.programs) == 3
    folder = RunFolder(results.folder)
    source = folder.read_samples(next(folder.path.glob("samples/*/*.parquet"))).source
    assert cirq.read_json(folder.path / source["calibration"])["calibration"] == service.calibration
    assert source["snapshot_id"] == "snap"
    assert_exactly_once(service, run(spec, confirm=False))


def test_another_folder_never_gets_the_old_shots(service, spec):
    run(spec)
    before = len(service.jobs)
    run(spec, "second")
    assert len(service.jobs) == 2 * before


@pytest.mark.parametrize(
    ("when", "call", "fault"),
    [
        ("before", "create_quantum_job", exceptions.ResourceExhausted("quota")),
        ("before", "create_quantum_job", exceptions.ServiceUnavailable("never arrived")),
        ("after", "create_quantum_job", exceptions.ServiceUnavailable("reply lost")),
        ("after", "create_quantum_program", ConnectionResetError("dropped")),
        ("before", "get_quantum_job", exceptions.DeadlineExceeded("slow")),
        ("before", "get_quantum_job", exceptions.NotFound("not visible yet")),
        ("after", "get_quantum_result", exceptions.InternalServerError("dropped")),
        ("before", "get_quantum_processor", exceptions.ServiceUnavailable("down")),
    ],
)
def test_passing_faults_cost_nothing(service, spec, when, call, fault):
    getattr(service, when)[call] += [fault, fault, None, fault]
    assert_exactly_once(service, run(spec))
    assert len(service.jobs) == 4 and len(getattr(service, when)[call]) < 3


def test_pauses_grow_while_the_quota_is_spent(service, spec, monkeypatch):
    pauses = []
    monkeypatch.setattr(engine.time, "sleep", pauses.append)
    service.before["create_quantum_job"] += 4 * [exceptions.ResourceExhausted("quota")]
    run(spec)
    assert pauses[:4] == [0.001, 0.002, 0.004, 0.008]


def test_only_some_failures_are_tried_again(service, spec):
    service.failures = ["SYSTEM_ERROR", "SCHEDULING_EXPIRED", None, "INVALID_PROGRAM"]
    with pytest.raises(OSError, match="INVALID_PROGRAM: the fridge is warm"):
        run(spec)
    assert len(service.jobs) == 6
    assert len(list((spec.parent / "run").glob("samples/*/*"))) == 3  # the rest was collected
    assert run(spec, confirm=False) is None and len(service.jobs) == 6
    assert_exactly_once(service, run(spec))


def test_retries_end(service, spec):
    service.failures = 10 * ["SYSTEM_ERROR"]
    with pytest.raises(OSError, match="SYSTEM_ERROR"):
        run(spec)
    assert len(service.jobs) == 3


def test_a_kill_before_or_after_any_write_or_submission(service, spec, monkeypatch):
    steps = {"left": 0}

    def tick():
        steps["left"] -= 1
        if steps["left"] == 0:
            raise Killed

    def mortal(function):
        def call(*args):
            tick()
            function(*args)
            tick()

        return call

    monkeypatch.setattr("os.fsync", lambda _: None)  # these kills cut no power
    monkeypatch.setattr(search, "_BRIEF_RUNS", 1)  # each of the many runs lays out its circuits
    monkeypatch.setattr(search, "_GUIDES", 1)
    monkeypatch.setattr(RunFolder, "write", mortal(RunFolder.write))
    monkeypatch.setattr(engine, "_unless_there", mortal(engine._unless_there))
    for step in count(1):
        service.__init__()
        service.failures, steps["left"] = [None, "SYSTEM_ERROR"], step
        try:
            run(spec, str(step))
        except Killed:
            assert_exactly_once(service, run(spec, str(step)))
        else:
            break
    assert step > 60


def test_damaged_shots_are_fetched_again_and_not_bought_again(service, spec):
    run(spec)
    for path in (spec.parent / "run").glob("samples/*/*.parquet"):
        path.write_bytes(b"")
    with pytest.warns(UserWarning, match="damaged"):
        assert_exactly_once(service, run(spec))


def test_jobs_in_flight_are_limited(service, spec):
    service.polls_needed = 3
    assert_exactly_once(service, run(spec, in_flight=2))
    assert service.most_running == 2


def test_the_budget_holds_across_calls_and_attempts(service, spec):
    service.failures = ["SYSTEM_ERROR"]
    for _ in range(2):
        with pytest.raises(mq.InputError, match=f"Raise it to {SHOTS + 40}"):
            run(spec, max_shots=SHOTS)
    assert len(service.jobs) == 2
    assert_exactly_once(service, run(spec, max_shots=SHOTS + 40))


def test_a_timeout_loses_nothing(service, spec, monkeypatch):
    service.polls_needed = 10**9
    with pytest.raises(TimeoutError, match="waiting for 1 job"):
        run(spec, timeout=0)
    service.polls_needed = 0
    with monkeypatch.context() as patch, pytest.raises(TimeoutError, match="did not answer"):
        patch.setattr(engine, "CALL_SECONDS", 0.5)
        patch.setattr(
            FakeService, "get_quantum_processor", lambda *_: asyncio.sleep(2), raising=False
        )
        run(spec, timeout=0)
    assert_exactly_once(service, run(spec))


def test_later_rounds_keep_their_qubits_when_the_calibration_drifts(service, spec):
    run(spec, wait=False)
    first = json.loads((spec.parent / "run/engine/setup.json").read_text())["compiled_for"]
    service.calibration = type(service.calibration)(metrics={})
    results = run(spec)
    assert_exactly_once(service, results)
    folder = RunFolder(results.folder)
    stored = [folder.read_samples(path) for path in folder.path.glob("samples/*/*.parquet")]
    assert {s.round for s in stored if s.source["calibration"] == first} == {1}
    with pytest.warns(UserWarning, match="chosen blindly"):
        run(spec, "blind")


def test_a_later_call_asks_again_for_what_was_never_sent(service, spec):
    run(spec, wait=False)
    run(spec, wait=False, in_flight=1)
    assert run(spec, confirm=False) is None
    with pytest.raises(mq.InputError, match=f"Raise it to {SHOTS}"):
        run(spec, max_shots=SHOTS - 1)
    with pytest.raises(mq.InputError, match="runs on the device config default, not other"):
        run(spec, config="other")
    assert len(service.jobs) == 2
    assert_exactly_once(service, run(spec, max_shots=SHOTS))


def test_a_job_that_was_deleted_or_came_back_short_is_not_bought_again_unasked(service, spec):
    run(spec, wait=False)
    service.jobs.clear()
    service.results.clear()
    with pytest.raises(OSError, match="DELETED"):
        run(spec, confirm=False)
    with pytest.raises(mq.InputError, match="Raise it to 80"):
        run(spec, max_shots=40)
    run(spec, wait=False)
    ((name, (results, _)),) = service.results.items()
    results.append(results[0])
    assert run(spec, confirm=False) is None
    assert len(list((spec.parent / "run").glob("engine/unusable/*"))) == 1
    run(spec, wait=False)
    del service.results[name]
    assert_exactly_once(service, run(spec))


def test_returning_at_once_does_not_hide_a_quota_error(service, spec):
    service.before["create_quantum_job"].append(exceptions.ResourceExhausted("quota"))
    with pytest.warns(UserWarning, match=r"busy \(quota\); not every job was submitted"):
        run(spec, wait=False)


def cli(spec, *options, answers=None):
    command = ["run", str(spec), "--out", str(spec.parent / "run"), "--backend", "engine", *options]
    return CliRunner().invoke(main, command, input=answers, catch_exceptions=False)


def test_the_command_asks_and_can_return_at_once(service, spec):
    where = "--project", "lab", "--processor", "chip"
    for answers in ("n\n", ""):
        declined = cli(spec, *where, answers=answers)
        assert declined.exit_code == 1 and "1 job(s), 40 shots, about" in declined.output
        assert not service.programs
    assert "still out" in cli(spec, *where, "--no-wait", answers="y\n").output
    assert len(service.jobs) == 1
    assert "still out" in cli(spec, *where, "--no-wait", "--yes").output
    assert "mitigated" in cli(spec, *where, "--no-wait").output
    assert_exactly_once(service, mq.analyze(spec.parent / "run"))


def test_what_is_missing_is_named(service, spec, monkeypatch):
    def anonymous(**_):
        raise DefaultCredentialsError

    for options, message in (
        (["--project", "lab"], "needs --processor"),
        (["--project", "lab", "--processor", "other"], "cannot use the processor other"),
        (["--project", "lab", "--processor", "chip", "--config", "x"], "no device config x"),
    ):
        result = cli(spec, *options)
        assert result.exit_code == 2 and message in result.output
    monkeypatch.setattr(CLIENT, anonymous)
    result = cli(spec, "--project", "lab", "--processor", "chip")
    assert (
        result.exit_code == 2 and result.output.count("\n") == 1 and "gcloud auth" in result.output
    )
    assert not (spec.parent / "run").exists()


def stored(results):
    folder = RunFolder(results.folder)
    return [folder.read_samples(path) for path in folder.path.glob("samples/*/*.parquet")]


def used_pairs(service):
    ops = (op for circuit in service.programs.values() for op in circuit.all_operations())
    return {tuple(sorted(op.qubits)) for op in ops if len(op.qubits) == 2}


def small(spec, **sections):
    """A spec whose jobs read several qubits and use several couplers."""
    sampling = {"records": 4, "settings": 6, "shots": 64}
    more = {"amplification": {"degree": 3}, "hardware": {"calibration_shots": 100}}
    content = oracle.case_spec("small", sampling=sampling, **more) | sections
    options = {"project": "lab", "processor": "chip", "confirm": True, "timeout": 20}
    return lambda **given: mq.run_on_engine(content, spec.parent / "run", **options | given)


@pytest.mark.filterwarnings("error")
def test_todays_keys_steer_the_layout_away_from_couplers_without_a_figure(service, spec):
    service.__init__("willow_pink")
    small(spec)()
    first, errors = used_pairs(service), service.calibration["cz_inferred_gate_error_pauli"]
    assert np.mean([errors[pair] for pair in first]) < np.median(list(errors.values()))
    shutil.rmtree(spec.parent / "run")
    service.__init__("willow_pink")
    for i, pair in enumerate(sorted(first)):
        service.calibration["cz_inferred_gate_error_pauli"][pair] = [float("nan")]
        if i % 2:
            del service.calibration["cz_inferred_gate_error_pauli"][pair]
    small(spec)()
    assert not first & used_pairs(service)


def test_finished_jobs_come_in_though_the_config_has_gone(service, spec):
    run(spec, wait=False)
    service.configs = {"newer"}
    with pytest.raises(mq.InputError, match=r"no device config default.*--recompile"):
        run(spec)
    assert len(list((spec.parent / "run").glob("samples/*/*"))) == 1
    run(spec, config="newer", recompile=True, wait=False)
    service.configs, service.polls_needed = set(), 3
    assert_exactly_once(service, run(spec))


@pytest.mark.parametrize("lost", ["qubit", "coupler"])
def test_a_run_goes_on_around_what_the_device_has_lost(service, spec, lost):
    service.__init__("willow_pink")
    go = small(spec)
    go(wait=False)
    go(wait=False, in_flight=2)  # the calibration and one record
    circuit = list(service.programs.values())[-1]
    (read,) = min(circuit[-1], key=cirq.measurement_key_name).qubits
    pair = next(
        pair
        for pair in sorted(used_pairs(service))
        if read in pair and all(map(circuit[-1].operates_on_single_qubit, pair))
    )
    if lost == "coupler":
        service.calibration["cz_inferred_gate_error_pauli"][pair] = [float("nan")]
    else:
        about = service.device.metadata
        service.device = cirq_google.GridDevice._from_device_information(
            qubit_pairs=[tuple(pair) for pair in about.qubit_pairs if read not in pair],
            gateset=about.gateset,
            gate_durations=about.gate_durations,
        )
    paid = set(service.results)
    with pytest.raises(mq.InputError, match=rf"uses {lost} q\(.*has lost.*--recompile"):
        go()
    assert set(service.results) == paid and len(list(spec.parent.glob("run/samples/*/*"))) == 3
    service.programs = {}
    results = go(recompile=True)
    assert pair not in used_pairs(service)
    jobs = stored(results)
    assert len(jobs) == len(service.results) and results.summary["mitigated"].notna().all()
    places = {r: {p for job in jobs if job.round == r for p in job.all_places} for r in (0, 2)}
    data = [job for job in jobs if job.round == 2]
    assert places[2] <= places[0] and len({p for j in data for p in j.places}) > len(data[0].qubits)
    assert (results.records["shots"] == 6 * 64).all()


@pytest.mark.filterwarnings("ignore:.*microseconds")
def test_a_long_circuit_is_tried_before_anything_else_is_paid_for(service, spec):
    service.__init__("willow_pink")
    service.most_moments, go = 1200, small(spec, amplification={"degree": 51})
    with pytest.raises(OSError, match=r"Program too long.*lower degree"):
        go()
    assert not service.results
    service.most_moments = 10_000
    assert (go().shots["round"] == -1).sum() == 2


@pytest.mark.parametrize("call", ["get_quantum_processor", "create_quantum_job", "get_quantum_job"])
def test_an_expired_login_stops_the_run_at_once(service, spec, call):
    expired = exceptions.ServiceUnavailable(
        "Getting metadata from plugin failed with error: reauth"
    )
    service.before[call] += [expired, expired]
    with pytest.raises(mq.InputError, match=r"login has expired.*gcloud auth"):
        run(spec)
    assert service.before[call].pop() is expired
    assert_exactly_once(service, run(spec))


@pytest.mark.parametrize("call", ["create_quantum_program", "create_quantum_job"])
def test_an_aborted_call_is_made_again_and_the_user_is_told(service, spec, call):
    service.before[call].append(exceptions.Aborted("contention"))
    with pytest.warns(UserWarning, match=r"submitting a job failed \(contention\); trying again"):
        assert_exactly_once(service, run(spec))


@pytest.mark.filterwarnings("ignore:Unrecognized")
def test_an_unknown_failure_code_is_a_failure(service, spec):
    service.failures = [977]
    with pytest.raises(OSError, match="the failure code 977: the fridge is warm"):
        run(spec)


@pytest.mark.parametrize("order", [sorted, reversed])
def test_the_order_of_qubits_within_a_key_does_not_matter(service, spec, order):
    service.order = order
    assert small(spec)().summary["flag_rate"].iloc[0] > 0.6


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_jobs_that_release_0_1_sent_are_collected_in_their_order(
    service, tmp_path, monkeypatch
):
    monkeypatch.chdir(shutil.copytree(oracle.ROOT / "tests/format1_more", tmp_path / "old"))
    for path in sorted(Path("engine/engine/jobs").glob("*.json")):
        sent = json.loads(Path("engine/engine/submissions", path.name).read_text())
        selector = {"device_config_name": "default", "snapshot_id": "snap"}
        ids = sent["program_id"], sent["job_id"]
        engine.Service.connect("lab", "chip").submit(*ids, cirq.read_json(path), selector)
    service.order, sent = reversed, len(service.jobs)
    content = json.loads(Path("engine/run.json").read_text())["spec"]
    results = mq.run_on_engine(content, "engine", project="lab", processor="chip", confirm=False)
    assert len(service.jobs) == sent == 2 and results.summary["flag_rate"].iloc[0] > 0.85


def test_recompiling_keeps_the_config_the_budget_and_a_job_whose_reply_was_lost(service, spec):
    service.configs.add("mine")
    run(spec, config="mine", wait=False)
    service.after["create_quantum_job"].append(exceptions.ServiceUnavailable("reply lost"))
    with pytest.warns(UserWarning, match="busy"):
        run(spec, wait=False)
    service.before["get_quantum_job"] += 4 * [exceptions.NotFound("not visible yet")]
    results = run(spec, recompile=True, max_shots=SHOTS)
    assert_exactly_once(service, results)
    assert {job.source["device_config_name"] for job in stored(results)} == {"mine"}


@pytest.mark.parametrize("polls", [1, 2])
def test_one_late_result_holds_up_no_other(service, spec, monkeypatch, polls):
    run(spec, wait=False)
    run(spec, wait=False)
    late, service.polls_needed = sorted(service.results, key=list(service.jobs).index)[1], polls
    del service.results[late]
    with pytest.raises(TimeoutError):
        run(spec, timeout=2)
    assert len(list(spec.parent.glob("run/samples/*/*"))) == 3
