"""Fixed-point amplitude amplification of one measurement record."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from statistics import fmean

from numpy.polynomial import Chebyshev

from mipt_qsvt.algorithms import nesting
from mipt_qsvt.algorithms.arguments import checked_record
from mipt_qsvt.algorithms.nesting import Level
from mipt_qsvt.circuits.hybrid import HybridCircuit
from mipt_qsvt.circuits.segments import Cluster, Placed, Wiring, cut
from mipt_qsvt.errors import InputError, odd_number, one_of, probability, whole_number
from mipt_qsvt.memo import kept
from mipt_qsvt.qsvt import fixed_point, typical
from mipt_qsvt.qsvt.encodings import ENCODINGS, encode
from mipt_qsvt.qsvt.heralded import HeraldedCircuit, bind
from mipt_qsvt.qsvt.options import NESTED, refusal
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
    split: bool | str = True,
    largest_group: int | None = None,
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
        record: One bit per measurement, as "011" or [0, 1, 1]. `HybridCircuit.from_cirq` gives the
            order.
        p_star: The threshold. By default it is 2^-k for each cluster of k measurements.
        delta: The allowed shortfall of the flag's amplitude, shared among the clusters.
        degree: The odd number of uses of each cluster's gates. It overrides `delta`, and 1 is
            plain post-selection.
        encoding: How measurements are deferred: "swap", "cnot" or "counter".
        sequence: "optimal", or "sign" for the paper's real polynomial, which needs a signal qubit
            and about half as many uses again.
        split: Whether to amplify causally independent clusters apart, and to apply the gates
            that no measurement depends on only once. "nested" also amplifies groups of
            measurements within a cluster first, which takes far fewer gates. The flag's probability
            is then about 1 - 3 delta on average over records, with no promise for each, so there
            is no `p_star`. `degree` is that of the outermost level, and the most of any other.
        largest_group: With "nested", only groups of at most this many measurements are amplified,
            and the other measurements are post-selected.
    """
    bits = checked_record(hybrid, record)
    prepared = amplified(
        hybrid,
        p_star=None if p_star is None else probability("p_star", p_star, zero=False),
        delta=probability("delta", delta, zero=False, one=False),
        degree=None if degree is None else odd_number("degree", degree, fixed_point.MAX_DEGREE),
        encoding=one_of("encoding", encoding, ENCODINGS),
        sequence=one_of("sequence", sequence, ("optimal", "sign")),
        split=one_of("split", split, [NESTED]) if isinstance(split, str) else bool(split),
        largest_group=None
        if largest_group is None
        else whole_number("largest_group", largest_group, 1),
    )
    return bind(prepared.program, bits)


@dataclass(frozen=True)
class Amplified:
    """The preparation of any record. Each cluster has a level, and an alternation of `program`."""

    wiring: Wiring
    levels: tuple[Level, ...]
    program: Program
    polynomials: tuple[Chebyshev, ...] = ()  # of the sign sequence

    def flag_probability(self, chance: Callable[[Cluster], float]) -> float:
        """From the probability with which each cluster's or group's gates alone give its bits."""

        def seen(level: Level) -> float:
            """An inner level multiplies it by its flag's probability over its own chance."""
            gains = (
                one.flag_probability(seen(one)) / (chance(one.cluster) or 1) for one in level.inner
            )
            return chance(level.cluster) * math.prod(gains)

        return math.prod(self.cluster_flag(i, seen(level)) for i, level in enumerate(self.levels))

    def cluster_flag(self, cluster: int, p: float) -> float:
        """If one use gives its herald with probability p."""
        if self.polynomials:
            return float(self.polynomials[cluster](min(1, p) ** 0.5) ** 2)
        return self.levels[cluster].flag_probability(p)

    @kept
    def heralds(self) -> list[tuple[Level, float]]:
        """The levels of `program.outermost`, each with its mean flag rate over typical records.

        At degree 1 that rate is for the level's own measurements alone.
        """
        found = []
        for i, level in enumerate(self.levels):
            if level.degree > 1:
                flags = (self.cluster_flag(i, p) for p in typical.chances(level.nominal))
                found.append((level, fmean(flags)))
                continue
            for one in level.inner:
                found.append((one, fmean(map(one.flag_probability, typical.chances(one.nominal)))))
            found.append((level, typical.best(2.0**-level.own_measurements, 1)[0]))
        return found

    @property
    def gates(self) -> float:
        """CZ without routing: 3 for a brick, and 6 (k - 2) + 2 for a phase on k qubits."""
        tail = sum(len(gate.qubits) > 1 for gate in self.program.tail)
        return nesting.BRICK * tail + sum(level.total_gates for level in self.levels)


@kept
def amplified(
    hybrid: HybridCircuit,
    *,
    p_star: float | None,
    delta: float,
    degree: int | None,
    encoding: str,
    split: bool | str,
    sequence: str = "optimal",
    largest_group: int | None = None,
    lowering: float = 1.0,
    read: tuple[int, ...] | None = None,
) -> Amplified:
    """`amplify` before a record is chosen. `lowering` scales each cluster's outermost threshold.

    With `read`, only the state of those wires has to be right.
    """
    if reason := refusal(split, p_star, sequence, largest_group):
        raise InputError(reason)
    wiring, largest = cut(hybrid), largest_group or math.inf
    clusters, tail = _clusters(hybrid, bool(split), read)
    if split == NESTED and degree != 1:
        levels = [_nested(hybrid, read, i, degree, delta, largest) for i in range(len(clusters))]
    else:
        levels = list(map(nesting.level, clusters))
    plain = _encoded(hybrid, _Trees(tuple(map(_shape, levels)), levels, tail), encoding, read)
    # An explicit threshold holds for each cluster, since any one may carry all of p_m.
    levels = [replace(one, threshold=lowering * (p_star or one.nominal)) for one in levels]
    if sequence == "sign" and degree != 1 and clusters:
        share = 1 - (1 - delta) ** (1 / len(clusters))
        signs = tuple(sign_polynomial(one.threshold, share, degree=degree) for one in levels)
        signs = tuple(sign if sign.degree() > 1 else IDENTITY for sign in signs)
        levels = [replace(a, degree=b.degree()) for a, b in zip(levels, signs, strict=True)]
        return Amplified(wiring, tuple(levels), transformed(plain, signs), signs)
    blocks = [alternation.block for alternation in plain.alternations]
    small = [i for i, cluster in enumerate(clusters) if cluster.measurements <= largest]
    thresholds, costs = (
        [levels[i].threshold for i in small],
        [_round_cost(blocks[i]) for i in small],
    )
    share_delta = (typical if split == NESTED else fixed_point).share_delta
    degrees = [degree] * len(small) if degree else share_delta(thresholds, costs, delta)
    for i, chosen, threshold in zip(small, degrees, thresholds, strict=True):
        threshold = typical.best(threshold, chosen)[1] if split == NESTED else threshold
        levels[i] = replace(levels[i], degree=chosen, threshold=threshold)
    alternations = tuple(map(_alternation, blocks, levels))
    return Amplified(wiring, tuple(levels), replace(plain, alternations=alternations))


@kept
def _clusters(
    hybrid: HybridCircuit, split: bool, read: tuple[int, ...] | None
) -> tuple[tuple[Cluster, ...], tuple[Placed, ...]]:
    """Those that matter, and the tail."""
    wiring = cut(hybrid)
    clusters, tail = wiring.split()
    if read is not None:
        wanted = wiring.connected_to(read)
        clusters = tuple(cluster for cluster in clusters if cluster.segments[0] in wanted)
        tail = tuple(placed for placed in tail if placed.segments[0] in wanted)
        return clusters if split or not clusters else (wiring.joined(clusters),), tail
    if split:
        return tuple(filter(wiring.reaches_output, clusters)), tail
    return ((wiring.whole(),), ()) if clusters else (clusters, tail)


@kept
def _nested(
    hybrid: HybridCircuit,
    read: tuple[int, ...] | None,
    i: int,
    degree: int | None,
    delta: float,
    largest: float,
) -> Level:
    cluster = _clusters(hybrid, True, read)[0][i]
    return nesting.nested(cut(hybrid), cluster, degree, delta, largest)


@dataclass(frozen=True)
class _Trees:
    """Equal trees share their blocks, and so their layout on a device."""

    shapes: tuple[object, ...]
    levels: Sequence[Level] = field(compare=False)
    tail: Sequence[Placed] = field(compare=False)


def _shape(level: Level) -> tuple[object, ...]:
    """All but the outermost degree and threshold."""
    inner = ((_shape(one), one.degree, one.threshold) for one in level.inner)
    return level.cluster.segments, len(level.cluster.gates), level.cluster.measurements, *inner


@kept
def _encoded(hybrid: HybridCircuit, trees: _Trees, encoding: str, _: object) -> Program:
    """Each cluster once, with its inner levels amplified."""

    def deepened(block: Block, level: Level) -> Block:
        blocks = map(deepened, (one.block for one in block.inner), level.inner)
        return replace(block, inner=tuple(map(_alternation, blocks, level.inner)))

    clusters = [level.cluster for level in trees.levels]
    plain = encode(cut(hybrid), hybrid.qubits, clusters, trees.tail, encoding)
    blocks = map(deepened, (one.block for one in plain.alternations), trees.levels)
    return replace(plain, alternations=tuple(map(Alternation, blocks)))


def _alternation(block: Block, level: Level) -> Alternation:
    return Alternation(block, fixed_point.phases(level.degree, level.threshold))


def _round_cost(block: Block) -> float:
    """Roughly the two-qubit gates of U, U^-1 and both phases."""
    bricks = sum(len(gate.qubits) > 1 for gate in block.gates)
    within = sum(one.degree * _round_cost(one.block) for one in block.inner)
    return 4 * bricks + within + 6 * (len(block.start) + len(block.herald) - 2) + 1
