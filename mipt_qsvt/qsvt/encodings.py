"""Block encodings: mid-circuit measurements deferred to one herald at the end.

swap     The wire continues on a fresh qubit that starts in the measured value. No gate.
cnot     The value is copied onto a fresh qubit. The gates do not depend on the record.
counter  Each mismatch adds one to a counter, whose modulus exceeds the number of additions.

A measurement with nothing after it is heralded where it stands.
"""

from collections.abc import Iterator, Sequence
from itertools import count

import cirq

from mipt_qsvt.circuits.records import ZERO, Bit, Flip, Gate
from mipt_qsvt.circuits.segments import Cluster, Placed, Wiring
from mipt_qsvt.qsvt.program import Alternation, Block, Program, flips, fresh_qubits

ENCODINGS = ("swap", "cnot", "counter")


def encode(
    wiring: Wiring,
    qubits: Sequence[cirq.Qid],
    clusters: Sequence[Cluster],
    tail: Sequence[Placed],
    encoding: str,
) -> Program:
    """Plain post-selection of `clusters`, then `tail`. Each wire ends on its entry of `qubits`."""
    fresh = fresh_qubits("ancilla", set(qubits))
    owner = {i: c for c, cluster in enumerate(clusters) for i in cluster.segments}
    follows = _successions(wiring, clusters, encoding)
    home = dict(zip(wiring.last, qubits, strict=True))
    for i in sorted(owner, reverse=True):
        if i not in home:
            home[i] = home[follows[i]] if i in follows else next(fresh)

    blocks = [_block(wiring, cluster, home, follows, encoding, fresh)[0] for cluster in clusters]
    flag = {qubit: bit for block in blocks for qubit, bit in block.herald.items()}
    # Outputs that no block prepares. One that a counter has freed is back in 0 on success.
    late = {home[i]: wiring.segments[i].start for i in wiring.last if i not in owner}
    inputs = tuple(
        home[wire] for wire in wiring.inputs
    )  # a wire starts with the segment of its number
    gates: list[Gate] = [*flips({q: bit for q, bit in late.items() if q not in flag})]
    gates += (placed.on(home) for placed in tail)
    sites = {qubit: wiring.segments[i].wire for i, qubit in home.items()}
    return Program(
        tuple(map(Alternation, blocks)), tuple(gates), tuple(qubits), flag, inputs, sites
    )


def _successions(wiring: Wiring, clusters: Sequence[Cluster], encoding: str) -> dict[int, int]:
    """Segment -> the later segment of its wire that takes over its qubit."""
    # The innermost group in which each segment starts, and the one in which it is measured.
    groups = list(enumerate(group for cluster in clusters for group in cluster.walk()))
    owner = {i: number for number, group in groups for i in group.segments}
    reader = {i: number for number, group in groups for i in wiring.measured(group.gates)}
    follows: dict[int, int] = {}
    earlier: dict[int, list[int]] = {}
    for i, segment in enumerate(wiring.segments):
        if i not in owner and segment.end is not None:
            continue  # in a dropped cluster
        before = earlier.setdefault(segment.wire, [])
        for j in reversed(before):
            unchanged = wiring.segments[j].end == segment.start
            together = reader[j] == owner.get(i)
            if j not in follows and (
                (unchanged and segment.idle)
                or (encoding == "cnot" and unchanged and together)
                or (encoding == "counter" and (together or i not in owner))
            ):
                follows[j] = i
                break
        before.append(i)
    return follows


def _block(
    wiring: Wiring,
    cluster: Cluster,
    home: dict[int, cirq.Qid],
    follows: dict[int, int],
    encoding: str,
    fresh: Iterator[cirq.Qid],
) -> tuple[Block, dict[cirq.Qid, int]]:
    """With the unmeasured segment that it leaves on each qubit."""
    start: dict[cirq.Qid, Bit] = {}
    herald: dict[cirq.Qid, Bit] = {}
    gates: list[Gate] = []
    counter: list[cirq.Qid] = []
    copies: set[cirq.Qid] = set()
    additions = count(1)

    def defer(qubit: cirq.Qid, value: Bit, restart: Bit) -> None:
        if encoding == "cnot":
            copies.add(copy := next(fresh))
            start[copy], herald[copy] = ZERO, value
            gates.append(cirq.CNOT(qubit, copy))
            return
        # The counter gains a digit only when it could overflow without.
        if next(additions).bit_length() > len(counter):
            counter.append(next(fresh))
            start[counter[-1]] = herald[counter[-1]] = ZERO
        gates.extend(flips({qubit: value}))
        for digit in reversed(range(len(counter))):
            gates.append(cirq.X(counter[digit]).controlled_by(qubit, *counter[:digit]))
        if restart != ZERO:
            gates.append(Flip(qubit, restart))

    occupant: dict[cirq.Qid, int] = {}
    inner = [_block(wiring, group, home, follows, encoding, fresh) for group in cluster.inner]
    for block, left in inner:
        start |= block.start
        herald |= block.herald
        occupant |= left
    for placed in cluster.own_gates:
        for i in placed.segments:
            qubit = home[i]
            if qubit not in occupant:
                if i not in wiring.inputs:
                    start[qubit] = wiring.segments[i].start
            elif occupant[qubit] != i:
                end = wiring.segments[occupant[qubit]].end
                assert end is not None
                defer(qubit, end, wiring.segments[i].start)
            occupant[qubit] = i
        gates.append(placed.on(home))
    measured = wiring.measured(cluster.gates)
    for qubit, i in occupant.items():
        if (end := wiring.segments[i].end) is None or i not in measured:
            continue
        after = wiring.segments[follows[i]] if i in follows else None
        if after is None or (after.idle and after.start == end):
            herald[qubit] = end
        else:
            defer(qubit, end, ZERO)
    within = tuple(Alternation(block) for block, _ in inner)
    left = {qubit: i for qubit, i in occupant.items() if i not in measured}
    return Block(tuple(gates), start, herald, frozenset(copies), within), left
