"""Checks the circuits that a spec would run against plain post-selection."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mipt_qsvt.algorithms.draw import drawing
from mipt_qsvt.backends import memory
from mipt_qsvt.backends.qsim import QsimBackend
from mipt_qsvt.circuits import reference
from mipt_qsvt.circuits.hybrid import Record
from mipt_qsvt.errors import InputError, whole_number
from mipt_qsvt.experiment import pool, work
from mipt_qsvt.experiment.devices import target_of
from mipt_qsvt.experiment.jobs import Setup, data_qubits
from mipt_qsvt.experiment.protocol import DRAW, Request
from mipt_qsvt.experiment.samples import bit_strings
from mipt_qsvt.experiment.sources import first_circuits
from mipt_qsvt.experiment.spec import SpecLike, load
from mipt_qsvt.qsvt import fixed_point

if TYPE_CHECKING:
    from mipt_qsvt.hardware.chip import CalibrationLike, DeviceLike

INFIDELITY = 1e-5
FLAG_TOLERANCE = 1e-3  # relative
_REFERENCE_BYTES_PER_AMPLITUDE = 80
_WHOLE_UP_TO = 22  # qubits of a compiled circuit


def validate(
    spec: SpecLike,
    *,
    records: int = 4,
    circuits: int = 2,
    device: "DeviceLike | None" = None,
    calibration: "CalibrationLike" = None,
) -> pd.DataFrame:
    """One row per record checked, with `ok` false on a mismatch.

    The circuit that round 2 would send is run on qsim. Its flagged state is compared with a
    separate simulation that projects at each measurement, and its flag probability with the
    closed form.

    Args:
        spec: A TOML file, or the same content as a dict.
        records: The most distinct records to check for each circuit.
        circuits: The most circuits to check at each parameter point.
        device: Also checks the circuit compiled for this device. The column `checked` says
            whether it was run "whole", or as "blocks" because it is too wide.
        calibration: As for `compile_for`.
    """
    records, circuits = whole_number("records", records, 1), whole_number("circuits", circuits, 1)
    experiment, base = load(spec)
    target = None if device is None else target_of(experiment, device, calibration)
    rows: list[dict[str, Any]] = []
    for task, hybrid in first_circuits(experiment, base, circuits):
        experiment.subsystem(len(hybrid.qubits))
        try:
            rows += islice(_rows(work.settled(Setup(experiment, task, hybrid, target))), records)
        except InputError as error:
            raise InputError(f"{task.name} cannot run: {error}") from None
    return pd.DataFrame(rows)


def _rows(setup: Setup) -> Iterator[dict[str, Any]]:
    backend, logical = QsimBackend(threads=pool.cores()), replace(setup, target=None)
    for job in work.probes(logical):
        backend.memory(job)
    if (need := _REFERENCE_BYTES_PER_AMPLITUDE << len(setup.hybrid.qubits)) > memory.available():
        raise InputError(
            f"the reference state needs {memory.size(need)} of memory; use fewer qubits"
        )
    if drawing(setup.hybrid).values:
        job, ticket = logical.order(Request(DRAW, (), setup.spec.sampling.records))
        drawn = ticket.samples(backend.run(job)).records
    else:
        drawn = bit_strings(drawing(setup.hybrid).decoding)
    for record in dict.fromkeys(drawn):
        checked = _check(setup, tuple(map(int, record)), backend)
        yield {"task": setup.task.name, "record": record, **checked}


def _check(setup: Setup, record: Record, backend: QsimBackend) -> dict[str, Any]:
    prepared = setup.amplified()
    (expected,) = reference.branches(setup.hybrid, record)
    degrees = [alternation.degree for alternation in prepared.program.alternations]
    chances = [reference.cluster_probability(prepared.wiring, c, record) for c in prepared.clusters]
    theory = math.prod(map(fixed_point.flag_probability, chances, degrees, prepared.thresholds))

    def agrees(fidelity: float, flag: float, wanted: float) -> bool:
        return fidelity >= 1 - INFIDELITY and abs(flag - wanted) <= FLAG_TOLERANCE * wanted

    flag, fidelity = _whole(replace(setup, target=None), record, expected, backend)
    row = {
        "probability": float(np.vdot(expected, expected).real),
        "degrees": " ".join(map(str, degrees)),
        "fidelity": fidelity,
        "flag_probability": flag,
        "flag_theory": theory,
    }
    ok = agrees(fidelity, flag, theory)
    if setup.target is not None:
        circuit = setup.preparation()[0].circuit
        if whole := len(circuit.data + circuit.flag) <= _WHOLE_UP_TO:
            flag, fidelity = _whole(setup, record, expected, backend)
            ok &= agrees(fidelity, flag, theory)
        else:
            flag, (chance, fidelity) = math.nan, _blocks(setup, record, expected)
            ok &= agrees(fidelity, chance, math.prod(chances))
        checked = "whole" if whole else "blocks"
        row |= {"native_fidelity": fidelity, "native_flag": flag, "checked": checked}
    return row | {"ok": ok}


def _whole(
    setup: Setup, record: Record, expected: np.ndarray, backend: QsimBackend
) -> tuple[float, float]:
    """The flag's probability and the fidelity."""
    template, qubits = setup.preparation()
    parameters = template.parameters([record], np.zeros((1, len(qubits), 2)))
    flag, state = backend.flagged_state(
        template.circuit, {name: float(values[0]) for name, values in parameters.items()}
    )
    return flag, _fidelity(expected, qubits, state)


def _blocks(setup: Setup, record: Record, expected: np.ndarray) -> tuple[float, float]:
    """The probability without amplification, and the worst fidelity of any block."""
    from mipt_qsvt.hardware import compiler, inspection

    assert setup.target is not None
    prepared = setup.amplified()
    program, qubits = prepared.program, data_qubits(prepared)
    layout = compiler.layout_of(program, setup.target)
    cells = [layout.ends[program.outputs[i]] for i in qubits]
    chance, state = inspection.post_selected(layout, record, cells)
    errors = [
        inspection.cluster_error(layout, cluster, record, program.alternations[i].phases[0])
        for i, cluster in layout.clusters.items()
    ]
    return chance, min(_fidelity(expected, qubits, state), 1 - max(errors, default=0))


def _fidelity(expected: np.ndarray, qubits: list[int], state: np.ndarray) -> float:
    """Of the data qubits: `qubits` of `expected`, and the first axes of `state`."""
    size = 2 ** len(qubits)
    left = np.moveaxis(expected, qubits, range(len(qubits))).reshape(size, -1)
    right = state.reshape(size, -1).astype(complex)
    norms = float(np.linalg.norm(left) * np.linalg.norm(right))
    return float(np.linalg.norm(left.conj().T @ right) / norms) ** 2 if norms else 0.0
