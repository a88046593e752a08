"""Error rates from a calibration, under today's keys or the older ones."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import cirq
import cirq_google

from mipt_qsvt.errors import InputError
from mipt_qsvt.hardware.entanglers import CZ, SQRT_ISWAP, SYC, Entangler

Pair = tuple[cirq.GridQubit, cirq.GridQubit]
Figures = dict[Any, float]  # by qubit, or by sorted pair

_QUBIT_KEYS = {
    "zero": ("zero_error", "single_qubit_p00_error"),
    "one": ("one_error", "single_qubit_p11_error"),
    "gate": ("sq_rb_pauli_error", "single_qubit_rb_pauli_error_per_gate"),
    "t1": ("single_qubit_idle_t1_micros",),
    "incoherent": ("single_qubit_rb_incoherent_error_per_gate",),
}
_PER_GATE = "cz_inferred_gate_error_pauli"
_PER_CYCLE = {
    entangler: f"two_qubit_parallel_{name}_gate_xeb_pauli_error_per_cycle"
    for entangler, name in ((SYC, "sycamore"), (SQRT_ISWAP, "sqrt_iswap"), (CZ, "cz"))
}


class UnknownKeys(InputError):
    """A calibration has no two-qubit error under any key that is known."""


@dataclass(frozen=True)
class Qubit:
    """Error rates. The defaults, for what a calibration does not report, are Willow's medians."""

    t1: float = 70_000
    t_phi: float = 100_000
    gate: float = 0.0004
    readout: tuple[float, float] = (0.004, 0.011)

    @property
    def idle(self) -> float:
        """Pauli error per nanosecond."""
        return 0.5 / self.t1 + 0.5 / self.t_phi


def read(
    calibration: object,
    names: Sequence[cirq.GridQubit],
    couplers: Sequence[Pair],
    offered: Sequence[Entangler],
    turn: float,
) -> tuple[dict[cirq.GridQubit, Qubit], dict[Entangler, dict[Pair, float]]]:
    """The usable qubits, and the usable couplers' Pauli error per cycle of each entangler.

    A cycle is the entangler and a one-qubit gate, of `turn` nanoseconds, on each side.
    """
    if isinstance(calibration, cirq_google.GoogleNoiseProperties):
        singles, pairs = _from_noise(calibration)
    elif isinstance(calibration, cirq_google.Calibration):
        singles, pairs = _from_metrics(calibration, turn)
    else:
        raise InputError(
            "calibration must be a cirq_google.Calibration or GoogleNoiseProperties, not "
            f"{type(calibration).__name__}"
        )
    if not any(entangler in pairs for entangler in offered):
        raise UnknownKeys(
            "the calibration has no two-qubit gate error for this device's gates, such as "
            f"{_PER_GATE}"
        )
    qubits = _qubits(singles, names)
    usable = [pair for pair in couplers if all(qubit in qubits for qubit in pair)]
    found = {e: {p: pairs[e][p] for p in usable if p in pairs.get(e, ())} for e in offered}
    if not any(found.values()):
        raise InputError("the calibration has no usable two-qubit gate error for any coupler")
    return qubits, {entangler: errors for entangler, errors in found.items() if errors}


def _qubits(
    figures: Mapping[str, Figures], names: Collection[cirq.GridQubit]
) -> dict[cirq.GridQubit, Qubit]:
    """A qubit that lacks a figure which most have has failed its calibration, and is left out."""
    reported = [q for q in names if any(q in found for found in figures.values())]
    common = [f for f in figures.values() if 2 * sum(q in f for q in reported) > len(reported)]
    nominal = Qubit()
    return {
        q: Qubit(
            figures["t1"].get(q) or nominal.t1,
            figures["t_phi"].get(q) or nominal.t_phi,
            figures["gate"].get(q, nominal.gate),
            (figures["zero"].get(q, nominal.readout[0]), figures["one"].get(q, nominal.readout[1])),
        )
        for q in names
        if all(q in found for found in common)
    }


def _from_metrics(
    calibration: cirq_google.Calibration, turn: float
) -> tuple[dict[str, Figures], dict[Entangler, Figures]]:
    def metric(*keys: str) -> Figures:
        """The first key's figure, wherever several have one."""
        every = (item for key in keys[::-1] for item in calibration.get(key, {}).items())
        return _usable((on, values[0]) for on, values in every if len(values))

    singles = {name: metric(*keys) for name, keys in _QUBIT_KEYS.items()}
    singles["t1"] = {q: 1000 * t1 for q, t1 in singles["t1"].items() if t1}
    # What relaxation leaves of the incoherent error is dephasing.
    incoherent = singles.pop("incoherent")
    rest = {
        q: e - turn / (3 * singles["t1"][q]) for q, e in incoherent.items() if q in singles["t1"]
    }
    singles["t_phi"] = {q: turn / (3 * e) if e > 0 else 1e10 for q, e in rest.items()}
    pairs = {entangler: metric(key) for entangler, key in _PER_CYCLE.items() if key in calibration}
    if _PER_GATE in calibration:
        pairs[CZ] = {
            pair: error + sum(singles["gate"].get(q, Qubit().gate) for q in pair)
            for pair, error in metric(_PER_GATE).items()
        }
    return singles, pairs


def _from_noise(
    noise: cirq_google.GoogleNoiseProperties,
) -> tuple[dict[str, Figures], dict[Entangler, Figures]]:
    def errors(kind: type) -> list[tuple[Any, float]]:
        return [(op.qubits, e) for op, e in noise.gate_pauli_errors.items() if op.gate_type is kind]

    singles = {"gate": _usable(errors(cirq.PhasedXZGate))}
    for name, table in (("t1", noise.t1_ns), ("t_phi", noise.tphi_ns)):
        singles[name] = _usable(((q,), time) for q, time in table.items())
    for bit, name in enumerate(("zero", "one")):
        singles[name] = _usable(((q,), both[bit]) for q, both in noise.readout_errors.items())
    found = {entangler: errors(type(entangler.gate)) for entangler in _PER_CYCLE}
    return singles, {entangler: _usable(every) for entangler, every in found.items() if every}


def _usable(figures: Any) -> Figures:
    return {
        on[0] if len(on) == 1 else tuple(sorted(on)): value
        for on, value in figures
        if isinstance(value, int | float) and math.isfinite(value) and value >= 0
    }
