"""The program that each kind of experiment runs to take its data, and which qubits it reads."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import lru_cache

import cirq
import numpy as np
from numpy.polynomial import Chebyshev

from mipt_qsvt.algorithms import copies, decoders, mixed
from mipt_qsvt.algorithms.amplify import Amplified, design
from mipt_qsvt.algorithms.draw import drawing
from mipt_qsvt.circuits.gates import bell_pair
from mipt_qsvt.circuits.hybrid import HybridCircuit
from mipt_qsvt.circuits.segments import cut
from mipt_qsvt.errors import InputError
from mipt_qsvt.experiment.specs import wanted
from mipt_qsvt.experiment.specs.spec import Spec
from mipt_qsvt.qsvt import transform
from mipt_qsvt.qsvt.program import Program


@dataclass(frozen=True)
class Reading:
    """
    Attributes:
        data: The qubits to measure: those of `qubits`, then any that hold the shot's own record.
        qubits: The hybrid circuit's qubit that each stands for.
        turned: Whether those are read in random bases.
        decoding: From the record's qubits to the record, if each shot draws one.
    """

    program: Program
    data: tuple[cirq.Qid, ...]
    qubits: list[int]
    turned: bool
    decoding: np.ndarray = field(default_factory=lambda: np.zeros((0, 0), np.uint8))


def purified(spec: Spec, hybrid: HybridCircuit) -> HybridCircuit:
    """The circuit whose records are drawn: with a reference qubit for each unknown input."""
    return mixed.purification(hybrid, spec.inputs) if spec.inputs else hybrid


def amplified(spec: Spec, hybrid: HybridCircuit, lowering: float = 1) -> Amplified:
    return design(purified(spec, hybrid), **spec.amplification.model_dump(), lowering=lowering)


def data_qubits(hybrid: HybridCircuit) -> list[int]:
    """One that ends on a measurement is in a known state, and reading it would only add noise."""
    wiring = cut(hybrid)
    return [wire for wire, i in enumerate(wiring.last) if not wiring.segments[i].idle]


def decoding_of(spec: Spec, hybrid: HybridCircuit) -> tuple[decoders.Decoding, Chebyshev]:
    section = spec.teleportation
    assert section is not None
    chosen = decoders.Decoding(
        hybrid, spec.inputs, section.method, tuple(section.erased), spec.amplification.encoding
    )
    with _in_section("teleportation"):
        return chosen, chosen.polynomial(
            section.p_star, section.delta, section.headroom, section.p_max, section.degree
        )


def linear_of(spec: Spec, hybrid: HybridCircuit) -> Chebyshev:
    section = spec.mixed
    assert section is not None
    if section.purified or not hybrid.num_measurements:
        return transform.IDENTITY
    with _in_section("mixed"):
        return mixed.linear(section.p_star, section.delta, section.headroom, section.degree)


@contextmanager
def _in_section(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"in [{name}], {error}") from None


@lru_cache(maxsize=8)  # the compiler and the simulators remember a program by its identity
def reading(spec: Spec, hybrid: HybridCircuit, lowering: float) -> Reading:
    whole, name = purified(spec, hybrid), spec.protocol.name
    qubits, width = data_qubits(whole), len(whole.qubits)
    if spec.teleportation is not None:
        program = decoders.after(
            amplified(spec, hybrid, lowering).program, *decoding_of(spec, hybrid)
        )
        return Reading(
            program, program.outputs, [*spec.inputs, *range(len(hybrid.qubits), width)], False
        )
    count, decoding = wanted.copies(spec, len(hybrid.qubits)), np.zeros((0, 0), np.uint8)
    if name == "two_stage":
        program = _preparation(spec, hybrid, lowering)
        program = copies.side_by_side(program, program) if count == 2 else program
    else:
        run = drawing(whole, state=True)
        program, decoding = run.program, run.decoding
        if name == "coherent":
            program = copies.coherent(run, amplified(spec, hybrid, lowering).program, count)
    record = program.outputs[count * width :]
    if not (qubits or record or program.flag):
        qubits = [0]  # a job must measure something
    data = tuple(program.outputs[copy * width + i] for copy in range(count) for i in qubits)
    if bell := spec.protocol.readout == "bell":
        program = copies.bell_readout(
            program, data[: len(qubits)], data[len(qubits) : 2 * len(qubits)]
        )
    return Reading(program, data + record, qubits * count, not bell, decoding)


def _preparation(spec: Spec, hybrid: HybridCircuit, lowering: float) -> Program:
    if spec.mixed is None or spec.mixed.purified:
        return amplified(spec, hybrid, lowering).program
    encoded = mixed.block_encoding(hybrid, spec.inputs, spec.amplification.encoding)
    system = transform.transformed(encoded, [linear_of(spec, hybrid)])
    references = purified(spec, hybrid).qubits[len(hybrid.qubits) :]
    pairs = (op for pair in zip(references, system.inputs, strict=True) for op in bell_pair(*pair))
    both = transform.then(Program((), tuple(pairs), (), {}), system)
    return replace(both, outputs=system.outputs + references)
