"""From a heralded circuit to one that a Google processor accepts."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import cirq

from mipt_qsvt.errors import InputError
from mipt_qsvt.hardware import chip as chips
from mipt_qsvt.hardware.chip import MAX_MOMENTS, CalibrationLike, Chip, DeviceLike
from mipt_qsvt.hardware.compiler.decoupling import decoupled
from mipt_qsvt.hardware.compiler.layout import DoesNotFit, Layout, lay_out
from mipt_qsvt.hardware.compiler.ops import Op, flip
from mipt_qsvt.hardware.compiler.outline import Outline, outline
from mipt_qsvt.hardware.compiler.schedule import Schedule, matrices, phased_xz, schedule
from mipt_qsvt.hardware.compiler.stages import stages
from mipt_qsvt.memo import kept
from mipt_qsvt.qsvt.heralded import HeraldedCircuit, unbind
from mipt_qsvt.qsvt.program import Program

QubitLike = cirq.GridQubit | Sequence[int]


def compile_for(
    heralded: HeraldedCircuit,
    device: DeviceLike,
    *,
    calibration: CalibrationLike = None,
    exclude: Iterable[QubitLike] = (),
    chain: Iterable[QubitLike] | None = None,
) -> HeraldedCircuit:
    """The same heralded operation on a device's qubits, in its calibrated gates.

    The result has layers of `PhasedXZGate` and layers of one two-qubit gate. Its flag also holds
    the work qubits, which read 0 unless there was an error. Another record of the same circuit
    reuses the work.

    Args:
        heralded: From this package, or built by hand. A circuit that was built or edited by hand
            has no known repeating blocks, and compiles to more gates.
        device: "willow_pink", "weber", "rainbow", or a `cirq_google.GridDevice`.
        calibration: A `cirq_google.Calibration` or `GoogleNoiseProperties`, by which the qubits
            and the gate are chosen. A named device has its published one by default.
        exclude: Qubits not to use.
        chain: The qubit on which each of `heralded.outputs` must end.

    Raises:
        InputError: If the circuit is too wide or too long for the device.
    """
    program, record = unbind(heralded)
    compiled = compile_program(program, target(chips.load(device, calibration), exclude, chain))
    layout = compiled.layout
    qubits, closing = layout.qubits, dict(compiled.closing)
    flag: dict[cirq.Qid, int] = {qubits[cell]: 0 for cell in layout.flag}
    for qubit in program.outputs:
        if qubit in program.flag:  # an output that ends on a measurement
            cell = layout.ends[qubit]
            closing[cell] = (*closing.get(cell, ()), flip(program.flag[qubit]))
            flag[qubits[cell]] = program.flag[qubit](record)
    # Simulators know only the qubits that some gate names.
    closing |= dict.fromkeys(compiled.untouched - closing.keys(), ())
    last = phased_xz(matrices(list(closing.values()), record))
    circuit = cirq.Circuit.from_moments(
        *compiled.moments(phased_xz(matrices(compiled.switched, record))),
        *([[g.on(qubits[c]) for c, g in zip(closing, last, strict=True)]] if closing else []),
    )
    return HeraldedCircuit(
        circuit,
        tuple(qubits[cell] for cell in layout.inputs),
        tuple(qubits[layout.ends[qubit]] for qubit in program.outputs),
        flag,
        polynomial=heralded.polynomial,
    )


@dataclass(frozen=True)
class Target:
    """A chip without its excluded qubits, and where the outputs must end, if anywhere."""

    chip: Chip
    chain: tuple[cirq.GridQubit, ...] = ()
    decoupling: str = "none"


def target(
    chip: Chip,
    exclude: Iterable[QubitLike],
    chain: Iterable[QubitLike] | None,
    decoupling: str = "none",
) -> Target:
    pinned = () if chain is None else chip.own("chain", chain)
    if len(set(pinned)) < len(pinned):
        raise InputError("chain lists a qubit twice")
    return Target(chip.without(exclude), pinned, decoupling)


@kept
def compile_program(program: Program, on: Target) -> Schedule:
    sized = outline_of(program, on)
    # So that a hopeless degree is refused before it is built.
    _check_length(layout := sized.layout, 2 * sized.depth + 2, slack=1.2)
    compiled = schedule(layout, pieces(program, layout))
    _check_length(layout, compiled.length)
    return compiled if on.decoupling == "none" else decoupled(compiled, on.decoupling)


@kept
def outline_of(program: Program, on: Target) -> Outline:
    return outline(layout_of(program, on), program)


def pieces(program: Program, layout: Layout) -> Iterator[list[Op]]:
    for _, cluster, phases in layout.phases(program):
        yield from cluster.code(phases)
    yield layout.tail


def layout_of(program: Program, on: Target) -> Layout:
    if on.chain and len(on.chain) != len(program.outputs):
        raise InputError(
            f"chain has {len(on.chain)} qubits, but the circuit has {len(program.outputs)} outputs"
        )
    blocks = tuple((a.block, bool(a.phases)) for a in program.alternations)
    shape = _Shape(blocks, program.tail, tuple(program.flag.items()), program.outputs, program)
    # Programs that differ only in their angles share their blocks, and so their layout.
    return _layout(blocks[0][0] if blocks else program, shape, Target(on.chip, on.chain))


@dataclass(frozen=True)
class _Shape:
    """A program apart from its angles."""

    blocks: tuple[object, ...]
    tail: tuple[object, ...]
    flag: tuple[object, ...]
    outputs: tuple[object, ...]
    program: Program = field(compare=False)


@kept
def _layout(_: object, shape: _Shape, on: Target) -> Layout:
    return lay_out(stages(shape.program), on.chip, on.chain)


def too_long(moments: int, chip: Chip, *, about: bool) -> str:
    return (
        f"the circuit needs {'about ' * about}{moments:,} moments, and {chip.name} allows "
        f"{MAX_MOMENTS:,}. Lower the degree, raise p_star or delta, or use less depth or fewer "
        "measurements"
    )


def _check_length(layout: Layout, moments: int, slack: float = 1) -> None:
    if moments > slack * MAX_MOMENTS:
        raise DoesNotFit(too_long(moments, layout.chip, about=slack > 1), "too long")
