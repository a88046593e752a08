"""Fixed-point amplitude amplification of one measurement record."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from numpy.polynomial import Chebyshev

from mipt_qsvt.algorithms.arguments import checked_record
from mipt_qsvt.circuits.hybrid import HybridCircuit
from mipt_qsvt.circuits.segments import Cluster, Wiring, cut
from mipt_qsvt.errors import odd_number, one_of, probability
from mipt_qsvt.memo import kept
from mipt_qsvt.qsvt import fixed_point
from mipt_qsvt.qsvt.encodings import ENCODINGS, encode
from mipt_qsvt.qsvt.heralded import HeraldedCircuit, bind
from mipt_qsvt.qsvt.polynomials import sign_polynomial
from mipt_qsvt.qsvt.program import Alternation, Block, Program
from mipt_qsvt.qsvt.transform import IDENTITY, transformed


def amplify(
    hybrid: HybridCircuit,
    record: str | Iterable[int],
    *,
    p_star: float | None = None,
    delta: float = 0.05,
    degree: int | None = None,
    encoding: str = "swap",
    sequence: str = "optimal",
    split: bool = True,
) -> HeraldedCircuit:
    """A circuit that prepares the state which `hybrid` leaves after giving `record`.

    When the flag holds, the state is exact. It holds with probability at least (1 - delta)^2
    for every record of probability p_star or more.

    >>> import mipt_qsvt as mq
    >>> hybrid = mq.brickwork(4, depth=3, rate=0.25, seed=1)
    >>> amplify(hybrid, "0" * hybrid.num_measurements).outputs == hybrid.qubits
    True

    Args:
        hybrid: The monitored circuit.
        record: One bit per measurement, as "011" or [0, 1, 1].
        p_star: The threshold. By default it is 2^-k for each cluster of k measurements.
        delta: The allowed shortfall of the flag's amplitude, shared among the clusters.
        degree: The odd number of uses of each cluster's gates. It overrides `delta`, and 1 is
            plain post-selection.
        encoding: How measurements are deferred: "swap", "cnot" or "counter".
        sequence: "optimal", or "sign" for the paper's real polynomial, which needs a signal qubit
            and about half as many uses again.
        split: Whether to amplify causally independent clusters apart, and to apply the gates
            that no measurement depends on only once.
    """
    bits = checked_record(hybrid, record)
    prepared = amplified(
        hybrid,
        p_star=None if p_star is None else probability("p_star", p_star, zero=False),
        delta=probability("delta", delta, zero=False, one=False),
        degree=None if degree is None else odd_number("degree", degree, fixed_point.MAX_DEGREE),
        encoding=one_of("encoding", encoding, ENCODINGS),
        sequence=one_of("sequence", sequence, ("optimal", "sign")),
        split=bool(split),
    )
    return bind(prepared.program, bits)


@dataclass(frozen=True)
class Amplified:
    """The preparation of any record. Clusters, thresholds and alternations line up."""

    wiring: Wiring
    clusters: tuple[Cluster, ...]
    thresholds: tuple[float, ...]
    program: Program
    polynomials: tuple[Chebyshev, ...] = ()  # of the sign sequence

    def flag_probability(self, cluster: int, p: float) -> float:
        if self.polynomials:
            return float(self.polynomials[cluster](min(1, p) ** 0.5) ** 2)
        degree = self.program.alternations[cluster].degree
        return (
            fixed_point.flag_probability(p, degree, self.thresholds[cluster]) if degree > 1 else p
        )


@kept
def amplified(
    hybrid: HybridCircuit,
    *,
    p_star: float | None,
    delta: float,
    degree: int | None,
    encoding: str,
    split: bool,
    sequence: str = "optimal",
    lowering: float = 1.0,
    read: tuple[int, ...] | None = None,
) -> Amplified:
    """`amplify` before a record is chosen. `lowering` scales every threshold.

    With `read`, only the state of those wires has to be right.
    """
    wiring, clusters, plain = _post_selection(hybrid, encoding, split, read)
    blocks = [alternation.block for alternation in plain.alternations]
    # An explicit threshold holds for each cluster, since any one may carry all of p_m.
    thresholds = tuple(lowering * (p_star or 2.0**-cluster.measurements) for cluster in clusters)
    if sequence == "sign" and degree != 1 and clusters:
        share = 1 - (1 - delta) ** (1 / len(clusters))
        signs = tuple(sign_polynomial(p, share, degree=degree) for p in thresholds)
        signs = tuple(sign if sign.degree() > 1 else IDENTITY for sign in signs)
        return Amplified(wiring, clusters, thresholds, transformed(plain, signs), signs)
    if degree is None:
        degrees = fixed_point.share_delta(thresholds, [_round_cost(b) for b in blocks], delta)
    else:
        degrees = [degree] * len(blocks)
    alternations = tuple(map(Alternation, blocks, map(fixed_point.phases, degrees, thresholds)))
    return Amplified(wiring, clusters, thresholds, replace(plain, alternations=alternations))


@kept
def _post_selection(
    hybrid: HybridCircuit, encoding: str, split: bool, read: tuple[int, ...] | None
) -> tuple[Wiring, tuple[Cluster, ...], Program]:
    wiring = cut(hybrid)
    clusters, tail = wiring.split()
    if read is not None:
        wanted = wiring.connected_to(read)
        clusters = tuple(cluster for cluster in clusters if cluster.segments[0] in wanted)
        tail = tuple(placed for placed in tail if placed.segments[0] in wanted)
        clusters = clusters if split or not clusters else (wiring.joined(clusters),)
    elif split:
        clusters = tuple(filter(wiring.reaches_output, clusters))
    elif clusters:
        clusters, tail = (wiring.whole(),), ()
    return wiring, clusters, encode(wiring, hybrid.qubits, clusters, tail, encoding)


def _round_cost(block: Block) -> float:
    """Roughly the two-qubit gates of U, U^-1 and both phases."""
    bricks = sum(len(gate.qubits) > 1 for gate in block.gates)
    return 4 * bricks + 6 * (len(block.start) + len(block.herald) - 2) + 1
