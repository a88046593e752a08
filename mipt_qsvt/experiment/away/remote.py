"""An experiment on a processor of Quantum Engine."""

import hashlib
import json
import secrets
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import cirq
import cirq_google
import pandas as pd

from mipt_qsvt.backends import limits
from mipt_qsvt.backends.engine import Configuration, NoConfig, Service
from mipt_qsvt.errors import InputError, whole_number
from mipt_qsvt.experiment import pool
from mipt_qsvt.experiment.away.outbox import Outbox, Parcel, manifest
from mipt_qsvt.experiment.away.submissions import Courier, Patience
from mipt_qsvt.experiment.jobs.devices import target_of
from mipt_qsvt.experiment.opening import Experiment
from mipt_qsvt.experiment.protocol import TRIAL
from mipt_qsvt.experiment.specs.spec import Spec, SpecLike, load
from mipt_qsvt.experiment.store.folder import RunFolder
from mipt_qsvt.experiment.tables.results import Results, analyze
from mipt_qsvt.hardware import chip
from mipt_qsvt.hardware.calibration import UnknownKeys
from mipt_qsvt.hardware.compiler import Target

_SETUP = "engine/setup.json"
_RECOMPILE = "--recompile (recompile=True)"


def run_on_engine(
    spec: SpecLike,
    out: str | Path,
    *,
    project: str,
    processor: str,
    confirm: bool | Callable[[pd.DataFrame], bool],
    config: str = "",
    run_name: str = "",
    snapshot_id: str = "",
    max_shots: int | None = None,
    in_flight: int = 20,
    timeout: float = 3600,
    wait: bool = True,
    recompile: bool = False,
    progress: Callable[[int], None] | None = None,
) -> Results | None:
    """Runs an experiment on Quantum Engine, or resumes it, and analyses it. This spends money.

    Args:
        spec: A TOML file, or the same content as a dict.
        out: The run folder.
        project: The Google Cloud project.
        processor: The processor's id.
        confirm: True to go ahead, or a function that is asked before each round. It gets a row
            per job, with its `shots` and estimated `seconds`.
        config: The device config; by default the processor's own.
        run_name: The calibration run that the config belongs to.
        snapshot_id: The config's snapshot, instead of `run_name`.
        max_shots: The most shots to submit over the folder's life, failed attempts included.
        in_flight: The most jobs to have on the server at once.
        timeout: The seconds to wait. The jobs go on afterwards, and a later call collects them.
        wait: False collects what is done, submits what is due, and returns.
        recompile: Compiles the jobs that are still to be sent for the device as it is today, and
            allows another config. The shots that are in are kept.
        progress: Called with the number of the round's jobs that are still out.

    Returns:
        None if jobs are still out, or if a round was declined.

    Raises:
        InputError: Also for missing credentials, and for a round that the budget cannot cover.
        OSError: For a job that failed, or a `TimeoutError`.
    """
    if run_name and snapshot_id:
        raise InputError("give a run name or a snapshot id, not both")
    if not (project and processor and isinstance(project, str) and isinstance(processor, str)):
        raise InputError("Quantum Engine needs a project and a processor")
    if not (isinstance(confirm, bool) or callable(confirm)):
        raise InputError(f"confirm must be True, False or a function, not {confirm!r}")
    if not (isinstance(timeout, int | float) and timeout >= 0):
        raise InputError(f"timeout must be a number of seconds, not {timeout!r}")
    in_flight = whole_number("in_flight", in_flight, 1)
    max_shots = None if max_shots is None else whole_number("max_shots", max_shots, 0)
    opened = Experiment.open(*load(spec), out, f"engine:{project}/{processor}")
    folder, service = opened.folder, Service.connect(project, processor)
    patience, outbox = Patience(timeout), Outbox(folder, "engine/jobs")
    config, revision = _selection(folder, recompile, config, run_name, snapshot_id)
    report = progress or (lambda _: None)

    def today() -> Configuration:
        ask = partial(service.configuration, config, *revision)
        return patience.insist("reading the device config", ask)

    def courier() -> Courier:
        prefix = folder.json(_SETUP, "prefix")["prefix"]
        return Courier(service, outbox, prefix, max_shots, in_flight, patience)

    if (started := (folder.path / _SETUP).exists()) and recompile:
        with folder.locked():
            _, stale = courier().survey(outbox.unanswered())
    now = today() if recompile or not started else None
    target = _target(
        opened.spec, processor, started, *(_description(now) if now else _compiled_for(folder))
    )
    # One process: gRPC's threads do not survive a fork.
    with pool.executor(1) as executor:
        opened.prepare(target, None, executor)

    with opened.writing():
        if now is not None:
            outbox.retire(stale if started else ())
            _store_setup(folder, now, revision)
        while due := outbox.fill(opened.spec, opened.circuits(), target):
            trials = [parcel for parcel in due if parcel.ticket.request.round == TRIAL]
            sender = courier()
            # What is paid for comes in first, whatever has become of the device.
            running, unsent = sender.survey(trials or due)
            if unsent:
                try:
                    sender.check_budget(unsent)
                    now = _checked(today, outbox, unsent, processor)
                except InputError:
                    sender.deliver(running, [], wait, report)
                    raise
                if not (confirm(manifest(unsent)) if callable(confirm) else confirm):
                    return None
                sender.config = now.selector, _store_calibration(folder, now)
                for parcel in unsent:
                    sender.enrol(parcel)
            if sender.deliver(running, unsent, wait, report):
                return None
        opened.add_exact()
        return analyze(out)


def _selection(
    folder: RunFolder, recompile: bool, config: str, *revision: str
) -> tuple[str, Sequence[str]]:
    """The device config, and its run name and snapshot. A folder keeps them until it recompiles."""
    if recompile or not (folder.path / _SETUP).exists():
        return config, revision
    stored = folder.json(_SETUP, "config", "revision")
    if config and config != stored["config"]:
        raise InputError(
            f"{folder.path} runs on the device config {stored['config']}, not {config}. To move "
            f"the rest of the run there, add {_RECOMPILE}"
        )
    return stored["config"], revision if any(revision) else stored["revision"]


def _checked(
    today: Callable[[], Configuration], outbox: Outbox, parcels: Sequence[Parcel], name: str
) -> Configuration:
    """The device as it is now, if it can still run these jobs."""
    way_on = f"The finished jobs are kept. To compile the rest for today's device, add {_RECOMPILE}"
    try:
        now = today()
    except NoConfig as error:
        raise InputError(f"{error}. {way_on}, with --config if the default will not do") from None
    loaded = chip.load(now.device, _readable(name, *_description(now), warn=False), name)
    for parcel in {parcel.ticket.program: parcel for parcel in parcels}.values():
        circuit = outbox.content(parcel)["circuit"]
        if gone := loaded.lacks(circuit):
            raise InputError(f"this run uses {', '.join(gone)}, which {name} has lost. {way_on}")
        try:
            limits.check_gates(circuit, now.device)
        except InputError as error:
            raise InputError(f"{error}. {way_on}") from None
    return now


def _store_calibration(folder: RunFolder, now: Configuration) -> str:
    description = cirq.to_json({"device": now.device, "calibration": now.calibration}, indent=None)
    name = f"calibrations/{hashlib.sha256(description.encode()).hexdigest()[:16]}.json"
    folder.write(name, description)
    return name


def _store_setup(folder: RunFolder, now: Configuration, revision: Sequence[str]) -> None:
    new = {"prefix": f"mq-{secrets.token_hex(8)}"}
    setup = (folder.json(_SETUP, "prefix") if (folder.path / _SETUP).exists() else new) | {
        "compiled_for": _store_calibration(folder, now),
        "config": now.selector["device_config_name"],
        "revision": revision,
    }
    folder.write(_SETUP, json.dumps(setup))


def _description(now: Configuration) -> tuple[cirq_google.GridDevice, cirq_google.Calibration]:
    return now.device, now.calibration


def _compiled_for(folder: RunFolder) -> tuple[cirq_google.GridDevice, cirq_google.Calibration]:
    """Every round is compiled for one calibration, so all use the same qubits."""
    stored = folder.json(_SETUP, "compiled_for")["compiled_for"]
    first = cirq.read_json(json_text=json.dumps(folder.json(stored, "device", "calibration")))
    return first["device"], first["calibration"]


def _target(
    spec: Spec,
    name: str,
    started: bool,
    device: cirq_google.GridDevice,
    calibration: cirq_google.Calibration,
) -> Target:
    usable, options = _readable(name, device, calibration, warn=True), spec.hardware
    if started:  # the spec cannot change now, though a qubit that it names may have gone
        there = [[q.row, q.col] for q in chip.load(device, usable, name).qubits]
        chain = options.chain if all(q in there for q in options.chain or ()) else None
        if chain != options.chain:
            warnings.warn(f"hardware.chain is ignored: {name} has lost a qubit of it", stacklevel=3)
        kept = {"exclude": [q for q in options.exclude if q in there], "chain": chain}
        spec = spec.model_copy(update={"hardware": options.model_copy(update=kept)})
    return target_of(spec, device, usable, name)


def _readable(
    name: str, device: cirq_google.GridDevice, calibration: cirq_google.Calibration, *, warn: bool
) -> cirq_google.Calibration | None:
    try:
        chip.load(device, calibration, name)
    except UnknownKeys as error:
        if warn:
            warnings.warn(f"{error}, so the qubits of {name} are chosen blindly", stacklevel=4)
        return None
    return calibration
