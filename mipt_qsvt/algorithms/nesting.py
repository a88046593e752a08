"""Which groups of a cluster's measurements to amplify first, and how far. From the graph alone.

Without the measurements whose past holds one given gate, a *separator*, the rest fall into groups
whose pasts share no gate. Each group is a smaller problem of the same kind.

An outer level pays for an inner one's gates, and for the bits -log2 f by which its flag f falls
short of 1. Both add up over groups. So for each of a ladder of *prices*, in gates per bit, a group
keeps the way to run it that has the least gates + price x bits.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache, reduce
from operator import or_
from typing import NamedTuple

import numpy as np

from mipt_qsvt.circuits.segments import Cluster, Wiring
from mipt_qsvt.qsvt import fixed_point, typical

BRICK = 3  # CZ
_PRICES = 1.25 ** np.arange(5, 88)
# Degree times sqrt(p), which is pi / 2 at saturation.
_ANGLES = np.arange(0.6, 1.65, 0.1)
# Of an inner threshold to the nominal probability. A low one is nearly as quick as Grover's
# rotation, and a high one keeps the flag of a record that overshoots.
_SLACKS = np.array([0.05, 0.4, 0.8])
_WORTH = 0.9  # of the gates without nesting; a smaller saving is lost again in routing
_MANY_BITS = 10  # beyond, the rounding of a degree does not matter
_FEW, _WIDE_BEAM, _BEAM = 24, 10, 4  # measurements; separators to try below and above that
_BUDGET, _DEEPEST = 6000, 40  # groups after which only one separator is tried; levels


@dataclass(frozen=True)
class Level:
    """One amplification. `inner` lines up with the cluster's groups.

    Attributes:
        nominal: The chance of its herald in one use, if each of its own measurements is a coin.
        gates: The CZ of one use, unrouted, and `round_gates` those of a round's two phases.
    """

    cluster: Cluster
    nominal: float
    gates: float
    round_gates: float
    inner: tuple["Level", ...] = ()
    degree: int = 1
    threshold: float = 1.0

    @property
    def own_measurements(self) -> int:
        return self.cluster.measurements - sum(one.cluster.measurements for one in self.inner)

    @property
    def total_gates(self) -> float:
        return self.degree * self.gates + self.degree // 2 * self.round_gates

    def flag_probability(self, p: float) -> float:
        """If one use gives its herald with probability p."""
        return (
            fixed_point.flag_probability(p, self.degree, self.threshold) if self.degree > 1 else p
        )

    def walk(self) -> Iterator["Level"]:
        """Itself, then every level within it."""
        yield self
        for level in self.inner:
            yield from level.walk()


def level(cluster: Cluster, inner: Sequence[Level] = ()) -> Level:
    """Post-selection of the cluster, around its amplified groups."""
    cluster = replace(cluster, inner=tuple(one.cluster for one in inner))
    bricks = sum(len(placed.segments) > 1 for placed in cluster.own_gates)
    own = cluster.measurements - sum(group.measurements for group in cluster.inner)
    flags = (typical.dependable(one.nominal, one.degree, one.threshold) for one in inner)
    return Level(
        cluster,
        2.0**-own * math.prod(map(float, flags)),
        BRICK * bricks + sum(one.total_gates for one in inner),
        phase_gates(len(cluster.segments)) + phase_gates(cluster.measurements),
        tuple(inner),
    )


def phase_gates(qubits: int) -> int:
    """The CZ of a phase on one state of these qubits."""
    return max(0, 6 * qubits - 10)


def nested(
    wiring: Wiring, cluster: Cluster, degree: int | None, delta: float, largest_group: float
) -> Level:
    """The cluster at degree 1, with the inner levels that make a flagged shot cheapest.

    It is taken to be amplified in its turn, unless it has more than `largest_group` measurements.
    No inner level gets more than `degree`.
    """
    search = _Search(wiring, cluster, degree or math.inf, largest_group)
    ways, flat = search.plain(search.everything, 0), level(cluster)

    @cache
    def cost(gates: float, bits: float) -> float:
        """Its logarithm. A degree goes as 2^(bits / 2), and the shots of post-selection 2^bits."""
        if cluster.measurements > largest_group:
            return math.log2(max(1, gates)) + bits
        if bits > _MANY_BITS:
            return cost(gates, _MANY_BITS) + (bits - _MANY_BITS) / 2
        uses = typical.least_degree(2**-bits, delta)
        total = uses * gates + uses // 2 * flat.round_gates + 1
        return math.log2(total / typical.best(2**-bits, uses)[0])

    costs = list(map(cost, ways.gates.tolist(), ways.bits.tolist()))
    if min(costs) > cost(flat.gates, cluster.measurements) + math.log2(_WORTH):
        return flat
    return level(cluster, search.levels(search.everything, int(np.argmin(costs))))


class _Ways(NamedTuple):
    """For each price. Of an unamplified group, `choice` picks the inner groups from `splits`. Of
    an amplified one it is the price at which those were chosen.
    """

    gates: np.ndarray
    bits: np.ndarray
    choice: np.ndarray
    splits: Sequence[Sequence[int]] = ()
    degrees: Sequence[int] = ()
    slacks: Sequence[float] = ()


@lru_cache(maxsize=2048)
def _amplified(uses: bytes, round_gates: int, most_degree: float) -> _Ways:
    """`uses` holds gates + i bits of one use, at each price. Many small groups are alike in it."""
    distinct, rows = np.unique(np.frombuffer(uses, complex), return_index=True)
    # The axes are the way to use it once, the degree and the slack.
    gates, bits = distinct.real[:, None, None], distinct.imag[:, None, None]
    p = 2.0 ** -np.minimum(bits, 60)
    degrees = np.minimum(np.r_[0, _ANGLES][:, None] / np.sqrt(p) // 2 * 2 + 1, most_degree)
    gates = degrees * gates + degrees // 2 * round_gates
    bits = bits - np.log2(typical.dependable(p, degrees, _SLACKS * p) / p)
    best = (gates + _PRICES[:, None, None, None] * bits).reshape(len(_PRICES), -1).argmin(1)
    way, angle, slack = np.unravel_index(best, bits.shape)
    return _Ways(
        gates[way, angle, 0],
        bits[way, angle, slack],
        rows[way],
        degrees=degrees[way, angle, 0].astype(int).tolist(),
        slacks=_SLACKS[slack].tolist(),
    )


class _Search:
    """Sets of measurements, of gates and of segments are the bits of integers."""

    def __init__(
        self, wiring: Wiring, cluster: Cluster, most_degree: float, largest_group: float
    ) -> None:
        self._gates, self._most_degree, self._largest = cluster.gates, most_degree, largest_group
        measured = sorted(wiring.measured(cluster.gates))
        past: dict[int, tuple[int, int]] = {}  # a segment's gates and segments so far
        for number, placed in enumerate(cluster.gates):
            before = [past.get(i, (0, 1 << i)) for i in placed.segments]
            gates, segments = (reduce(or_, side) for side in zip(*before, strict=True))
            past.update(dict.fromkeys(placed.segments, (gates | 1 << number, segments)))
        self._pasts = [past[i] for i in measured]
        futures = [0] * len(cluster.gates)
        for m, (gates, _) in enumerate(self._pasts):
            for number in _members(gates):
                futures[number] |= 1 << m
        bricks = [n for n, placed in enumerate(cluster.gates) if len(placed.segments) > 1]
        self._bricks, self._separators = sum(1 << n for n in bricks), {futures[n] for n in bricks}
        self._linked = [
            reduce(or_, {futures[n] for n in _members(gates)}) for gates, _ in self._pasts
        ]
        self.everything = (1 << len(measured)) - 1
        self._plain: dict[int, _Ways] = {}
        self._amplified: dict[int, _Ways] = {}
        self._past, self._groups = cache(self._joint_past), cache(self._linked_groups)

    def plain(self, group: int, depth: int) -> _Ways:
        """Used once, around inner groups."""
        if group not in self._plain:
            splits = [(), *self._splits(group, depth)]
            gates, bits = np.zeros((2, len(splits), len(_PRICES)))
            for row, parts in enumerate(splits):
                gates[row] = self._brick_gates(group) - sum(map(self._brick_gates, parts))
                bits[row] = group.bit_count() - sum(part.bit_count() for part in parts)
                for ways in (self.amplified(part, depth + 1) for part in parts):
                    gates[row] += ways.gates
                    bits[row] += ways.bits
            best = (gates + _PRICES * bits).argmin(axis=0), np.arange(len(_PRICES))
            self._plain[group] = _Ways(gates[best], bits[best], best[0], splits)
        return self._plain[group]

    def amplified(self, group: int, depth: int) -> _Ways:
        if group not in self._amplified:
            once, size = self.plain(group, depth), group.bit_count()
            most = 1 if size > self._largest else min(self._most_degree, fixed_point.MAX_DEGREE)
            round_ = phase_gates(self._past(group)[1].bit_count()) + phase_gates(size)
            uses = (once.gates + 1j * once.bits).tobytes()
            self._amplified[group] = _amplified(uses, round_, most)
        return self._amplified[group]

    def levels(self, group: int, price: int) -> list[Level]:
        """The amplified groups within one. A group at degree 1 dissolves into its parent."""
        found, ways = [], self._plain[group]
        for part in ways.splits[ways.choice[price]]:
            own = self._amplified[part]
            inner = self.levels(part, own.choice[price])
            if (degree := own.degrees[price]) == 1:
                found += inner
                continue
            gates, segments = (tuple(_members(side)) for side in self._past(part))
            cluster = Cluster(tuple(self._gates[n] for n in gates), segments, part.bit_count())
            once = level(cluster, inner)
            found.append(replace(once, degree=degree, threshold=own.slacks[price] * once.nominal))
        return found

    def _splits(self, group: int, depth: int) -> list[tuple[int, ...]]:
        """The groups that the most promising separators leave: small ones, for few bits."""

        def promise(parts: tuple[int, ...]) -> float:
            sizes = [part.bit_count() for part in parts]
            return (group.bit_count() - sum(sizes)) / 2 + math.log2(sum(n**2.5 for n in sizes))

        rests = sorted({group & ~separator for separator in self._separators} - {0, group})
        beam = _WIDE_BEAM if group.bit_count() <= _FEW else _BEAM
        beam = 0 if depth > _DEEPEST else 1 if len(self._plain) > _BUDGET else beam
        return sorted(map(self._groups, rests), key=promise)[:beam]

    def _linked_groups(self, measurements: int) -> tuple[int, ...]:
        found = []
        while measurements:
            group = todo = measurements & -measurements
            while todo:
                lowest = todo & -todo
                new = self._linked[lowest.bit_length() - 1] & measurements & ~group
                group, todo = group | new, todo ^ lowest | new
            found.append(group)
            measurements ^= group
        return tuple(found)

    def _joint_past(self, group: int) -> tuple[int, ...]:
        pasts = (self._pasts[m] for m in _members(group))
        return tuple(reduce(or_, side) for side in zip(*pasts, strict=True))

    def _brick_gates(self, group: int) -> int:
        return BRICK * (self._past(group)[0] & self._bricks).bit_count()


def _members(bits: int) -> Iterator[int]:
    return (i for i in range(bits.bit_length()) if bits >> i & 1)
