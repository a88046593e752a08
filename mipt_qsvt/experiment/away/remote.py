"""An experiment on a processor of Quantum Engine."""

import hashlib
import json
import secrets
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path

import cirq
import cirq_google
import pandas as pd

from mipt_qsvt.backends import limits
from mipt_qsvt.backends.engine import Configuration, Service
from mipt_qsvt.errors import InputError, whole_number
from mipt_qsvt.experiment import pool
from mipt_qsvt.experiment.away.outbox import Outbox, manifest
from mipt_qsvt.experiment.away.submissions import Courier, Patience
from mipt_qsvt.experiment.jobs.devices import target_of
from mipt_qsvt.experiment.opening import Experiment
from mipt_qsvt.experiment.specs.spec import Spec, SpecLike, load
from mipt_qsvt.experiment.store.folder import RunFolder
from mipt_qsvt.experiment.tables.results import Results, analyze
from mipt_qsvt.hardware import chip
from mipt_qsvt.hardware.compiler import Target

_SETUP = "engine/setup.json"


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
    patience = Patience(timeout)
    config, revision = _selection(folder, config, run_name, snapshot_id)
    now = patience.insist(lambda: service.configuration(config, *revision))
    target = _target(opened.spec, folder, now, processor)
    # One process: gRPC's threads do not survive a fork.
    with pool.executor(1) as executor:
        opened.prepare(target, None, executor)

    with opened.writing():
        prefix, calibration = _store_setup(folder, now, revision)
        outbox = Outbox(folder, "engine/jobs")
        courier = Courier(
            service, outbox, prefix, (now.selector, calibration), max_shots, in_flight, patience
        )
        while due := outbox.fill(opened.spec, opened.circuits(), target):
            # What is paid for comes in first, whatever becomes of the rest.
            running, unsent = courier.survey(due)
            if unsent:
                courier.check_budget(unsent)
                for parcel in {parcel.ticket.program: parcel for parcel in unsent}.values():
                    limits.check_gates(outbox.content(parcel)["circuit"], now.device)
                if not (confirm(manifest(unsent)) if callable(confirm) else confirm):
                    return None
                for parcel in unsent:
                    courier.enrol(parcel)
            if courier.deliver(running, unsent, wait, progress or (lambda _: None)):
                return None
        opened.add_exact()
        return analyze(out)


def _selection(folder: RunFolder, config: str, *revision: str) -> tuple[str, Sequence[str]]:
    """The device config, and its run name and snapshot. A folder keeps its config for good."""
    if not (folder.path / _SETUP).exists():
        return config, revision
    stored = folder.json(_SETUP, "config", "revision")
    if config and config != stored["config"]:
        raise InputError(
            f"{folder.path} runs on the device config {stored['config']}, not {config}"
        )
    return stored["config"], revision if any(revision) else stored["revision"]


def _store_setup(folder: RunFolder, now: Configuration, revision: Sequence[str]) -> tuple[str, str]:
    """Returns the prefix of the folder's ids, and the name of the present calibration's file."""
    description = cirq.to_json({"device": now.device, "calibration": now.calibration}, indent=None)
    name = f"calibrations/{hashlib.sha256(description.encode()).hexdigest()[:16]}.json"
    folder.write(name, description)
    if not (folder.path / _SETUP).exists():
        setup = {
            "prefix": f"mq-{secrets.token_hex(8)}",
            "compiled_for": name,
            "config": now.selector["device_config_name"],
            "revision": revision,
        }
        folder.write(_SETUP, json.dumps(setup))
    return folder.json(_SETUP, "prefix")["prefix"], name


def _target(spec: Spec, folder: RunFolder, now: Configuration, name: str) -> Target:
    """Every round is compiled for the first round's calibration, so all use the same qubits."""
    device, calibration = now.device, now.calibration
    if (folder.path / _SETUP).exists():
        stored = folder.json(_SETUP, "compiled_for")["compiled_for"]
        first = cirq.read_json(json_text=json.dumps(folder.json(stored, "device", "calibration")))
        device, calibration = first["device"], first["calibration"]
    usable: cirq_google.Calibration | None = calibration
    try:
        chip.load(device, calibration, name)
    except InputError as error:
        chip.load(device, None, name)
        warnings.warn(f"{error}, so its qubits are chosen blindly", stacklevel=3)
        usable = None
    return target_of(spec, device, usable, name)
