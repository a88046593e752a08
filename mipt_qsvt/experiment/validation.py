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
from mipt_qsvt.circuits.records import Record
from mipt_qsvt.errors import InputError, whole_number
from mipt_qsvt.experiment import pool
from mipt_qsvt.experiment.jobs import exact, work
from mipt_qsvt.experiment.jobs.devices import target_of
from mipt_qsvt.experiment.jobs.setup import Setup
from mipt_qsvt.experiment.protocol import DRAW, Request
from mipt_qsvt.experiment.specs import wanted
from mipt_qsvt.experiment.specs.sections import ObservableSection, ProtocolSection
from mipt_qsvt.experiment.specs.sources import first_circuits
from mipt_qsvt.experiment.specs.spec import SpecLike, load
from mipt_qsvt.experiment.store.samples import bit_strings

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
    closed form. Under any protocol, it is one copy of the state that is checked.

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
        wanted.check(experiment, len(hybrid.qubits), exact=False)
        single = experiment.model_copy(
            update={"protocol": ProtocolSection(), "observable": ObservableSection()}
        )
        try:
            rows += islice(_rows(work.settled(Setup(single, task, hybrid, target))), records)
        except InputError as error:
            raise InputError(f"{task.name} cannot run: {error}") from None
    return pd.DataFrame(rows)


def _rows(setup: Setup) -> Iterator[dict[str, Any]]:
    backend, logical = QsimBackend(threads=pool.cores()), replace(setup, target=None)
    for job in work.probes(logical):
        backend.memory(job)
    if (need := _REFERENCE_BYTES_PER_AMPLITUDE << len(setup.whole.qubits)) > memory.available():
        raise InputError(
            f"the reference state needs {memory.size(need)} of memory; use fewer qubits"
        )
    if drawing(setup.whole).values:
        job, ticket = logical.order(Request(DRAW, (), setup.spec.sampling.records))
        drawn = ticket.samples(backend.run(job)).records
    else:
        drawn = bit_strings(drawing(setup.whole).decoding)
    for record in dict.fromkeys(drawn):
        checked = _check(setup, tuple(map(int, record)), backend)
        yield {"task": setup.task.name, "record": record, **checked}


def _check(setup: Setup, record: Record, backend: QsimBackend) -> dict[str, Any]:
    prepared, spec = setup.amplified(), setup.spec
    (expected,) = reference.branches(setup.whole, record)
    probability = float(np.vdot(expected, expected).real)
    chances = [reference.cluster_probability(prepared.wiring, c, record) for c in prepared.clusters]
    theory = math.prod(prepared.flag_probability(i, p) for i, p in enumerate(chances))
    best = 1.0
    if spec.teleportation is not None:
        success, best, _ = exact.teleported(spec, setup.hybrid, expected)
        theory *= success
    elif spec.mixed is not None and not spec.mixed.purified:
        expected = exact.transformed(spec, setup.hybrid, expected)
        theory = float(np.vdot(expected, expected).real)

    def agrees(fidelity: float, flag: float, wanted: float) -> bool:
        near = abs(fidelity - best) <= (
            INFIDELITY if spec.teleportation is None else 10 * INFIDELITY
        )
        return near and abs(flag - wanted) <= FLAG_TOLERANCE * wanted

    flag, fidelity = _whole(replace(setup, target=None), record, expected, backend)
    blocks = setup.reading().program.alternations
    row = {
        "probability": probability,
        "degrees": " ".join(str(block.degree) for block in blocks if block.heralded),
        "fidelity": fidelity,
        **({} if spec.teleportation is None else {"fidelity_theory": best}),
        "flag_probability": flag,
        "flag_theory": theory,
    }
    ok = agrees(fidelity, flag, theory)
    if setup.target is not None:
        circuit = setup.preparation()[0].circuit
        if whole := (width := len(circuit.data + circuit.flag)) <= _WHOLE_UP_TO:
            flag, fidelity = _whole(setup, record, expected, backend)
            ok &= agrees(fidelity, flag, theory)
        elif spec.inputs:
            raise InputError(
                f"its {width} compiled qubits are more than the {_WHOLE_UP_TO} that can be checked"
            )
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
    template, reading = setup.preparation()
    parameters = template.parameters([record], np.zeros((1, len(reading.qubits), 2)))
    flag, state = backend.flagged_state(
        template.circuit, {name: float(values[0]) for name, values in parameters.items()}
    )
    if setup.spec.teleportation is not None:  # a Bell pair reads 00
        return flag, float(
            np.linalg.norm(state[(0,) * len(reading.qubits)]) / np.linalg.norm(state)
        ) ** 2
    return flag, _fidelity(expected, reading.qubits, state)


def _blocks(setup: Setup, record: Record, expected: np.ndarray) -> tuple[float, float]:
    """The probability without amplification, and the worst fidelity of any block."""
    from mipt_qsvt.hardware import compiler, inspection

    assert setup.target is not None
    reading = setup.reading()
    program, layout = reading.program, compiler.layout_of(reading.program, setup.target)
    signals = [layout.ends[a.signal] for a in program.alternations if a.signal is not None]
    chance, state = inspection.post_selected(
        layout, record, [layout.ends[q] for q in reading.data], signals
    )
    errors = [
        inspection.cluster_error(layout, c, record, phases[0])
        for _, c, phases in layout.phases(program)
    ]
    return chance, min(_fidelity(expected, reading.qubits, state), 1 - max(errors, default=0))


def _fidelity(expected: np.ndarray, qubits: list[int], state: np.ndarray) -> float:
    """Of the data qubits: `qubits` of `expected`, and the first axes of `state`."""
    size = 2 ** len(qubits)
    left = np.moveaxis(expected, qubits, range(len(qubits))).reshape(size, -1)
    right = state.reshape(size, -1).astype(complex)
    norms = float(np.linalg.norm(left) * np.linalg.norm(right))
    return float(np.linalg.norm(left.conj().T @ right) / norms) ** 2 if norms else 0.0
