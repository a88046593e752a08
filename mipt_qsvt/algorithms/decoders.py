"""Decoders that recover a message from the output of a monitored circuit."""

import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import cirq
import numpy as np
from numpy.polynomial import Chebyshev

from mipt_qsvt.algorithms.arguments import Qubits, checked_record, positions
from mipt_qsvt.algorithms.mixed import block_encoding
from mipt_qsvt.circuits import reference
from mipt_qsvt.circuits.gates import bell_pair, conjugate
from mipt_qsvt.circuits.hybrid import HybridCircuit
from mipt_qsvt.circuits.records import ZERO, Flip, Record
from mipt_qsvt.circuits.segments import cut
from mipt_qsvt.errors import InputError, one_of, probability
from mipt_qsvt.memo import kept
from mipt_qsvt.qsvt import transform
from mipt_qsvt.qsvt.encodings import ENCODINGS
from mipt_qsvt.qsvt.heralded import HeraldedCircuit, bind
from mipt_qsvt.qsvt.polynomials import inverse_polynomial, sign_polynomial
from mipt_qsvt.qsvt.program import Alternation, Block, Program, fresh_qubits, undone
from mipt_qsvt.qsvt.transform import IDENTITY

METHODS = ("pseudoinverse", "petz", "yoshida-kitaev")
_SIMULATED_UP_TO = 18  # qubits of the circuit and of the message


def decoder(
    hybrid: HybridCircuit,
    record: str | Iterable[int],
    *,
    message: Qubits,
    p_star: float | None = None,
    delta: float = 0.01,
    method: str = "pseudoinverse",
    erased: Qubits = (),
    headroom: float = 0.9,
    p_max: float = 1.0,
    degree: int | None = None,
    encoding: str = "swap",
    check_rank: bool = True,
) -> HeraldedCircuit:
    """A circuit that takes the state which `hybrid` left after `record` back to the message.

    Its inputs stand for `hybrid.qubits`, and its outputs for `message`. Write p_am for the squared
    singular values of the map M from the message to the output.

    Args:
        hybrid: The encoding, with every qubit but the message's in 0.
        record: One bit per measurement.
        message: Qubits of `hybrid`, or their positions in `hybrid.qubits`.
        p_star: The least p_am to recover; see `theory.threshold`. Needed unless `degree` is 1.
        delta: The polynomial's relative error.
        method: "pseudoinverse" has fidelity 1 - delta^2 and flags with probability about
            headroom^2 p_star / p_m. "petz" and "yoshida-kitaev" almost always flag, and reach the
            best fidelity that any channel can.
        erased: Qubits that are lost after the circuit, for the last two methods. Their inputs are
            left alone, and the p_am are the eigenvalues of M M^dagger with them traced out.
        headroom: As for `inverse_polynomial`.
        p_max: As for `inverse_polynomial`.
        degree: The most uses of the circuit. It overrides `delta`, and 1 is the post-selected
            decoder.
        encoding: As for `amplify`.
        check_rank: Whether to refuse a pseudoinverse, and to warn otherwise, if M is known to
            destroy part of the message.
    """
    sent, lost = positions(hybrid, message, "message"), positions(hybrid, erased, "erased", 0)
    bits = checked_record(hybrid, record, sent)
    chosen = Decoding(hybrid, sent, method, lost, one_of("encoding", encoding, ENCODINGS))
    polynomial = chosen.polynomial(p_star, delta, headroom, p_max, degree)
    if check_rank and (rank := _rank(hybrid, sent, bits)) < (full := 2 ** len(sent)):
        problem = (
            f"M is rank-deficient, with rank at most {rank} of {full}: the measurements destroy "
            f"part of the message, and no decoder passes fidelity {rank / full:g}. Use fewer "
            "message qubits or measurements, or pass check_rank=False"
        )
        if method == "pseudoinverse":
            raise InputError(problem)
        warnings.warn(problem, stacklevel=2)
    return bind(_transformed(hybrid, chosen, tuple(polynomial.coef)), bits, polynomial)


@dataclass(frozen=True)
class Decoding:
    """A decoder before its polynomial and the record are chosen."""

    hybrid: HybridCircuit
    message: tuple[int, ...]
    method: str
    erased: tuple[int, ...] = ()
    encoding: str = "swap"

    def __post_init__(self) -> None:
        if one_of("method", self.method, METHODS) == "pseudoinverse" and self.erased:
            raise InputError('an erasure has no pseudoinverse; use "petz" or "yoshida-kitaev"')

    def _wires(self) -> tuple[list[int], list[int]]:
        """Those received and those lost. One that ends on a measurement is neither."""
        wiring = cut(self.hybrid, self.message)
        unknown = [wire for wire, i in enumerate(wiring.last) if not wiring.segments[i].idle]
        return [w for w in unknown if w not in self.erased], [
            w for w in unknown if w in self.erased
        ]

    @cached_property
    def scale(self) -> float:
        """The squared singular values of this decoder's block encoding, over the p_am."""
        received, lost = self._wires()
        return 0.5 ** (
            len(received) + len(self.message) if self.method == METHODS[2] else len(lost)
        )

    def polynomial(
        self, p_star: float | None, delta: float, headroom: float, p_max: float, degree: int | None
    ) -> Chebyshev:
        if degree == 1:
            return IDENTITY
        if p_star is None:
            raise InputError(
                "p_star is needed: the least probability of the record over all inputs"
            )
        if self.method == "pseudoinverse":
            return inverse_polynomial(p_star, delta, headroom=headroom, p_max=p_max, degree=degree)
        return sign_polynomial(
            self.scale * probability("p_star", p_star, zero=False), delta, degree=degree
        )

    def performance(
        self, matrix: np.ndarray, f: Callable[[np.ndarray], np.ndarray]
    ) -> tuple[float, float]:
        """The success probability and the fidelity, for M as [message, qubit, qubit, ...]."""
        lost = [1 + wire for wire in self.erased]
        # With an erasure the channel has one Kraus operator for each state of the lost qubits.
        kraus = np.moveaxis(matrix, lost, range(1, 1 + len(lost))).reshape(
            len(matrix) << len(lost), -1
        )
        left, x, _ = np.linalg.svd(kraus, full_matrices=False)
        y, rows = f(x * self.scale**0.5), left.reshape(len(matrix), -1, len(x))
        overlaps, kept = np.einsum("aek,k,agk->eg", rows, x * y, rows.conj()), x**2 @ y**2
        if not kept:
            return 0.0, float("nan")
        return float(kept / (x @ x)), float((abs(overlaps) ** 2).sum() / kept / len(matrix))

    def program(self, avoid: frozenset[cirq.Qid] = frozenset()) -> Program:
        """The post-selected decoder, on new qubits apart from its inputs."""
        forward = block_encoding(self.hybrid, self.message, self.encoding, entering=False)
        if self.method == "yoshida-kitaev":
            return self._yoshida_kitaev(forward, avoid)
        backward = transform.adjoint(forward, avoid)
        return self._guessing(backward, avoid) if self.erased else backward

    def _guessing(self, backward: Program, avoid: frozenset[cirq.Qid]) -> Program:
        """Runs the circuit backwards with half of a Bell pair in place of each lost qubit."""
        head, block = (alternation.block for alternation in backward.alternations)
        spare, (_, lost) = fresh_qubits("guess", {*backward.qubits, *avoid}), self._wires()
        names = {self.hybrid.qubits[wire]: next(spare) for wire in lost}
        pairs = [op for stand_in in names.values() for op in bell_pair(next(spare), stand_in)]
        # A lost qubit in a known state has nothing to tell, and must not be read.
        unread = {self.hybrid.qubits[wire] for wire in self.erased} - names.keys()
        kept = [
            gate for gate in head.gates if not (isinstance(gate, Flip) and gate.qubit in unread)
        ]
        checked = {
            q: bit for q, bit in backward.flag.items() if q not in unread or q in block.qubits
        }
        # The counter leaves a qubit that is measured and reset inside the block, in 0.
        zeros = {qubit: next(spare) for qubit in sorted(unread & block.qubits)}
        names |= zeros
        gates = (*pairs, *transform.renamed_gates((*kept, *block.gates), names))
        start = {**block.start, **{q: ZERO for op in pairs for q in op.qubits}}
        start |= dict.fromkeys(zeros.values(), ZERO)
        touched = Block(gates, start, {}).qubits
        flag = {names.get(q, q): bit for q, bit in checked.items()}
        whole = Block(gates, start, {q: bit for q, bit in flag.items() if q in touched})
        outputs = tuple(names.get(q, q) for q in backward.outputs)
        sites = {**backward.sites, **{names[q]: backward.sites[q] for q in names}}
        return Program((Alternation(whole),), (), outputs, flag, backward.inputs, sites)

    def _yoshida_kitaev(self, forward: Program, avoid: frozenset[cirq.Qid]) -> Program:
        """Sends half of a Bell pair through a conjugate copy, whose output must match the input."""
        spare = fresh_qubits("copy", {*forward.qubits, *avoid})
        names = {qubit: next(spare) for qubit in sorted(forward.qubits)}
        (block,), (received, _) = (a.block for a in forward.alternations), self._wires()
        outputs = tuple(next(spare) for _ in forward.inputs)
        pairs = [
            op
            for a, b in zip(outputs, forward.inputs, strict=True)
            for op in bell_pair(a, names[b])
        ]
        copy = [g if isinstance(g, Flip) else conjugate(g) for g in (*block.gates, *forward.tail)]
        given = [self.hybrid.qubits[wire] for wire in received]
        matching = [op for qubit in given for op in undone(bell_pair(qubit, names[qubit]))]
        start = dict.fromkeys([*names.values(), *outputs], ZERO)
        start |= {names[q]: bit for q, bit in block.start.items()}
        herald = {names[q]: bit for q, bit in block.herald.items()}
        herald |= {q: ZERO for qubit in given for q in (qubit, names[qubit])}
        gates = (*pairs, *transform.renamed_gates(copy, names), *matching)
        sites = {**forward.sites, **{names[q]: site for q, site in forward.sites.items()}}
        whole = Block(gates, start, herald)
        return Program((Alternation(whole),), (), outputs, herald, self.hybrid.qubits, sites)


@kept
def _transformed(_: HybridCircuit, decoding: Decoding, coefficients: tuple[float, ...]) -> Program:
    return transform.transformed(decoding.program(), [Chebyshev(coefficients)])


def after(preparation: Program, decoding: Decoding, polynomial: Chebyshev) -> Program:
    """Decodes the state that `preparation` leaves, and turns Bell pairs with its references to 0.

    The outputs are the decoded message and then the references.
    """
    decode = transform.transformed(
        decoding.program(preparation.qubits), [polynomial], preparation.qubits
    )
    references = preparation.outputs[len(decoding.hybrid.qubits) :]
    pairs = zip(references, decode.outputs, strict=True)
    tail = (*decode.tail, *(op for pair in pairs for op in undone(bell_pair(*pair))))
    return transform.then(
        preparation, replace(decode, tail=tail, outputs=decode.outputs + references)
    )


def _rank(hybrid: HybridCircuit, message: tuple[int, ...], record: Record) -> int:
    """An upper bound from the narrowest cut through the circuit, made exact where that is cheap."""
    if len(hybrid.qubits) + len(message) > _SIMULATED_UP_TO:
        return 2 ** cut(hybrid, message).narrowest()
    matrix = reference.transfer(hybrid, record, message).reshape(2 ** len(message), -1)
    values = np.linalg.svd(matrix, compute_uv=False)
    return int((values > 1e-7 * values.max() + 1e-14).sum())
