"""Checks the circuits that a spec would run against plain post-selection."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mipt_qsvt import protocols
from mipt_qsvt.analysis.observables import COLLISION, PURITY
from mipt_qsvt.backends import memory
from mipt_qsvt.backends.qsim import QsimBackend
from mipt_qsvt.circuits import reference
from mipt_qsvt.circuits.records import Record
from mipt_qsvt.errors import InputError, prefixed, whole_number
from mipt_qsvt.execution import pool
from mipt_qsvt.experiment.compiled import CompiledTask
from mipt_qsvt.experiment.rounds import examples
from mipt_qsvt.planning import checks, settle
from mipt_qsvt.planning.facts import described, first_tasks
from mipt_qsvt.planning.targets import target_of
from mipt_qsvt.spec.sections import ObservableSection, ProtocolSection, SamplingSection
from mipt_qsvt.spec.spec import SpecLike, load
from mipt_qsvt.spec.tasks import with_sources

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
    for task in first_tasks(experiment, base, circuits, target):
        name = with_sources(experiment, task.design.task)
        with prefixed(f"{name} cannot run: "):
            design = (settle.settled(task) if task.design.sampling.error else task).design
            asked = design.observable if design.windowed else ObservableSection()
            # The same states stand behind a mean by pairs, which amplification would refuse.
            names = [PURITY if one == COLLISION else one for one in asked.names]
            single = design.changed(
                protocol=ProtocolSection(),
                observable=asked.model_copy(
                    update={"window": design.windowed or None, "names": names}
                ),
                sampling=SamplingSection(records=experiment.sampling.records),
            )
            if not protocols.of(design).amplifies:  # a long record's amplification can take hours
                single = single.changed(amplification={"degree": 1})
                plain = {"purified": True, "p_star": None, "degree": None}
                single = single.changed(mixed=plain) if single.mixed else single
            checked = _rows(settle.settled(described(single, task.hybrid, target, None)))
            rows += ({"task": name} | row for row in islice(checked, records))
    return pd.DataFrame(rows)


def _rows(task: CompiledTask) -> Iterator[dict[str, Any]]:
    backend = QsimBackend(threads=pool.cores())
    logical = CompiledTask(task.design.changed(mitigation=""), task.hybrid)
    uncut = task.design.changed(observable=ObservableSection())
    if task.design.purified:  # which its observable may have implied
        uncut = uncut.changed(mixed={"purified": True})
    everything = described(uncut, task.hybrid, None, None)
    for job in [] if task.design.facts.needs_no_job else checks.example_jobs(logical):
        backend.memory(job)
    need = _REFERENCE_BYTES_PER_AMPLITUDE << len(task.design.facts.known)
    memory.check(need, "the reference state", "Use fewer qubits")
    if (only := everything.design.facts.only_record) is None:
        job, info = everything.job(examples(everything.design)[-1])
    for record in dict.fromkeys(info.samples(backend.run(job)).records if only is None else [only]):
        checked = _check(task, logical, tuple(map(int, record)), backend)
        yield {"record": record, **checked}


def _check(
    task: CompiledTask, logical: CompiledTask, record: Record, backend: QsimBackend
) -> dict[str, Any]:
    """The branch is always that of the whole circuit, and a window sees only its own labels."""
    window, (branch,) = (
        task.protocol.state.window(task.hybrid),
        reference.branches(task.protocol.state.whole(task.hybrid), record),
    )
    if window.labels is not None:
        record = tuple(bit * (i in window.labels) for i, bit in enumerate(record))
    prepared = task.protocol.state.amplification(task.hybrid)
    chance_of = partial(reference.cluster_probability, prepared.wiring, record=record)
    chances = [chance_of(level.cluster) for level in prepared.levels]
    amplified = prepared.flag_probability(chance_of)
    expected, theory, best = task.protocol.state.expected(task.hybrid, branch, amplified)

    def agrees(fidelity: float, flag: float, wanted: float) -> bool:
        near = abs(fidelity - best) <= INFIDELITY * (10 if expected is None else 1)
        return near and abs(flag - wanted) <= FLAG_TOLERANCE * wanted

    flag, fidelity = _whole(logical, record, expected, backend)
    blocks = logical.main[0].program.alternations
    row = {
        "probability": float(np.vdot(branch, branch).real),
        "degrees": " ".join(str(x.degree) for a in blocks if a.heralded for x in a.walk()),
        "fidelity": fidelity,
        **({"fidelity_theory": best} if expected is None else {}),
        "flag_probability": flag,
        "flag_theory": theory,
    }
    ok = agrees(fidelity, flag, theory)
    if task.target is not None and task.design.facts.read:
        circuit = task.main[1].circuit
        if fits := (width := len(circuit.qubits)) <= _WHOLE_UP_TO:
            flag, fidelity = _whole(task, record, expected, backend)
            ok &= agrees(fidelity, flag, theory)
        elif task.design.inputs:
            raise InputError(
                f"its {width} compiled qubits are more than the {_WHOLE_UP_TO} that can be checked"
            )
        else:
            flag, (chance, fidelity) = math.nan, _blocks(task, record, branch)
            ok &= agrees(fidelity, chance, math.prod(chances))
        checked = "whole" if fits else "blocks"
        row |= {"native_fidelity": fidelity, "native_flag": flag, "checked": checked}
    return row | {"ok": ok}


def _whole(
    task: CompiledTask, record: Record, expected: np.ndarray | None, backend: QsimBackend
) -> tuple[float, float]:
    """The flag's probability and the fidelity."""
    if expected is not None and not task.design.facts.read and task.design.windowed:
        return 1, _fidelity(task, expected, (), np.ones(1))
    prepared, template = task.main
    parameters = template.parameters([record], np.zeros((1, len(prepared.qubits), 2)))
    flag, state = backend.flagged_state(
        template.circuit, {name: float(values[0]) for name, values in parameters.items()}
    )
    if expected is None:
        zeros = state[(0,) * len(prepared.qubits)]
        return flag, float(np.linalg.norm(zeros) / np.linalg.norm(state)) ** 2
    return flag, _fidelity(task, expected, prepared.qubits, state)


def _blocks(task: CompiledTask, record: Record, expected: np.ndarray) -> tuple[float, float]:
    """The probability without amplification, and the worst fidelity of any block."""
    from mipt_qsvt.hardware.compiler import block_check

    prepared, template = task.main
    assert template.compiled is not None
    program, layout = prepared.program, template.compiled.layout
    signals = [layout.ends[a.signal] for a in program.alternations if a.signal is not None]
    cells = [layout.ends[qubit] for qubit in prepared.data]
    chance, state = block_check.post_selected(layout, record, cells, signals)
    errors = [
        block_check.cluster_error(layout, c, record, phases[0])
        for _, c, phases in layout.phases(program)
    ]
    return chance, min(
        _fidelity(task, expected, prepared.qubits, state), 1 - max(errors, default=0)
    )


def _fidelity(
    task: CompiledTask, expected: np.ndarray, qubits: Sequence[int], state: np.ndarray
) -> float:
    """Of the data qubits: `qubits` of `expected`, and the first axes of `state`.

    Through a window it is the worst of each subsystem's spectrum and of the qubits whose basis
    matters.
    """

    def block(array: np.ndarray, axes: Sequence[int]) -> np.ndarray:
        matrix = np.moveaxis(array, axes, range(len(axes))).reshape(2 ** len(axes), -1)
        return matrix.astype(complex) / (np.linalg.norm(matrix) or 1)

    def overlap(some: Sequence[int]) -> float:
        left, right = block(expected, some), block(state, [qubits.index(q) for q in some])
        # Square factors keep the product small, whatever is traced out.
        a, b = (np.linalg.qr(side.conj().T)[1] for side in (left, right))
        return float(np.linalg.norm(a @ b.conj().T, "nuc")) ** 2

    if not task.design.windowed or task.design.teleportation:
        left, right = block(expected, qubits), block(state, range(len(qubits)))
        return float(np.linalg.norm(left.conj().T @ right)) ** 2
    found = [
        overlap([q for q in task.protocol.state.regions(task.design.facts.size)[1] if q in qubits])
    ]
    for region, side in task.design.facts.sides:
        blocks = block(expected, region), block(state, [qubits.index(q) for q in side])
        spectra = (np.linalg.svd(one, compute_uv=False) for one in blocks)
        found.append(sum(a * b for a, b in zip(*spectra, strict=False)) ** 2)
    return float(min(found))
