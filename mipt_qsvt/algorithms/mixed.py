"""Hybrid circuits with an unknown input: their map M, its transforms, and mixed post-selection."""

from collections.abc import Iterable
from dataclasses import replace

import cirq
from numpy.polynomial import Chebyshev

from mipt_qsvt.algorithms.amplify import amplify
from mipt_qsvt.algorithms.arguments import Qubits, checked_record, positions
from mipt_qsvt.circuits.gates import bell_pair
from mipt_qsvt.circuits.hybrid import HybridCircuit
from mipt_qsvt.circuits.segments import cut
from mipt_qsvt.errors import InputError, one_of
from mipt_qsvt.memo import kept
from mipt_qsvt.qsvt import transform
from mipt_qsvt.qsvt.encodings import ENCODINGS, encode
from mipt_qsvt.qsvt.heralded import HeraldedCircuit, bind
from mipt_qsvt.qsvt.polynomials import linear_polynomial
from mipt_qsvt.qsvt.program import Program, fresh_qubits
from mipt_qsvt.qsvt.series import admissible
from mipt_qsvt.qsvt.transform import IDENTITY


def singular_value_transform(
    hybrid: HybridCircuit,
    record: str | Iterable[int],
    polynomial: Chebyshev,
    *,
    inputs: Qubits = (),
    adjoint: bool = False,
    encoding: str = "swap",
) -> HeraldedCircuit:
    """A circuit whose flagged action is P(M): M with P applied to its singular values.

    M takes a state on `inputs`, with the other qubits in 0, through `hybrid` and its `record`.

    Args:
        hybrid: The monitored circuit.
        record: One bit per measurement.
        polynomial: A real, odd `numpy.polynomial` series with |P| <= 1 on [-1, 1].
        inputs: Qubits of `hybrid`, or their positions in `hybrid.qubits`.
        adjoint: Transforms M^dagger instead, from all of `hybrid.qubits` back to `inputs`.
        encoding: As for `amplify`.
    """
    chosen = positions(hybrid, inputs, "inputs", least=0)
    bits, series = checked_record(hybrid, record, chosen), admissible(polynomial)
    program = block_encoding(hybrid, chosen, one_of("encoding", encoding, ENCODINGS))
    program = transform.adjoint(program) if adjoint else program
    return bind(transform.transformed(program, [series]), bits, series)


def amplify_mixed(
    hybrid: HybridCircuit,
    record: str | Iterable[int],
    *,
    mixed: Qubits,
    p_star: float | None = None,
    delta: float = 0.01,
    headroom: float = 0.9,
    degree: int | None = None,
    encoding: str = "swap",
    purified: bool = False,
) -> HeraldedCircuit:
    """Post-selects `record` when the qubits `mixed` start maximally mixed, or in any other state.

    This is linear amplitude amplification, which never touches what they are entangled with. If
    no input gives the record with a probability above `p_star`, the flagged state has fidelity
    1 - delta^2 or more, and the flag's probability is about headroom^2 p_m / p_star.

    Args:
        hybrid: The monitored circuit.
        record: One bit per measurement.
        mixed: Qubits of `hybrid`, or their positions in `hybrid.qubits`.
        p_star: The threshold; see `theory.threshold`. Needed unless `purified` or `degree` is 1.
        delta: The polynomial's relative error.
        headroom: As for `linear_polynomial`.
        degree: The most uses of the circuit. It overrides `delta`, and 1 is plain post-selection.
        encoding: As for `amplify`.
        purified: Entangles `mixed` with new reference qubits instead, and uses `amplify` on the
            pure state. There are no inputs then, and the references follow the other outputs.
    """
    chosen = positions(hybrid, mixed, "mixed")
    bits, encoding = checked_record(hybrid, record, chosen), one_of("encoding", encoding, ENCODINGS)
    if purified:
        whole = purification(hybrid, chosen)
        return amplify(whole, bits, p_star=p_star, delta=delta, degree=degree, encoding=encoding)
    polynomial = linear(p_star, delta, headroom, degree) if hybrid.num_measurements else IDENTITY
    return bind(_amplified(hybrid, chosen, encoding, tuple(polynomial.coef)), bits, polynomial)


def linear(p_star: float | None, delta: float, headroom: float, degree: int | None) -> Chebyshev:
    if degree == 1:
        return IDENTITY
    if p_star is None:
        raise InputError(
            "p_star is needed: it must not be below the record's likeliest input's probability"
        )
    return linear_polynomial(p_star, delta, headroom=headroom, degree=degree)


@kept
def _amplified(
    hybrid: HybridCircuit, inputs: tuple[int, ...], encoding: str, coefficients: tuple[float, ...]
) -> Program:
    return transform.transformed(
        block_encoding(hybrid, inputs, encoding), [Chebyshev(coefficients)]
    )


@kept
def block_encoding(
    hybrid: HybridCircuit, inputs: tuple[int, ...], encoding: str, *, entering: bool = True
) -> Program:
    """M as one block and a tail. `entering` keeps the inputs' names, and otherwise the outputs'.

    The clusters are not amplified apart: a threshold refers to their product.
    """
    wiring = cut(hybrid, inputs)
    clusters, tail = wiring.split()
    program = encode(wiring, hybrid.qubits, [wiring.joined(clusters)], tail, encoding)
    if not entering:
        return program
    names = {home: hybrid.qubits[wire] for home, wire in zip(program.inputs, inputs, strict=True)}
    return transform.relabelled(program, names | {qubit: home for home, qubit in names.items()})


@kept
def purification(hybrid: HybridCircuit, inputs: tuple[int, ...]) -> HybridCircuit:
    """With each input in a Bell pair with a reference qubit. The references come last."""
    cut(hybrid, inputs)  # refuses a reset of an input
    references = dict(zip(inputs, fresh_qubits("reference", hybrid.qubits), strict=False))
    pairs = [op for i, r in references.items() for op in bell_pair(r, hybrid.qubits[i])]
    return replace(
        hybrid,
        qubits=(*hybrid.qubits, *references.values()),
        _steps=(*pairs, *hybrid._steps),
        _source=(cirq.Circuit(pairs) + hybrid.to_cirq()).freeze(),
    )


def beside_references(
    hybrid: HybridCircuit, inputs: tuple[int, ...], encoding: str, polynomial: Chebyshev
) -> Program:
    """P(M) on halves of Bell pairs. The other halves follow the outputs, and are never touched."""
    system = _amplified(hybrid, inputs, encoding, tuple(polynomial.coef))
    references = purification(hybrid, inputs).qubits[len(hybrid.qubits) :]
    pairs = (op for pair in zip(references, system.inputs, strict=True) for op in bell_pair(*pair))
    both = transform.then(Program((), tuple(pairs), (), {}), system)
    return replace(both, outputs=system.outputs + references)
