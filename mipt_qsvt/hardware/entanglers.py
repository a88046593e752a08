"""The two-qubit gates that Google calibrates. All are symmetric."""

from dataclasses import dataclass, field

import cirq
import cirq_google


@dataclass(frozen=True)
class Entangler:
    name: str
    gate: cirq.Gate = field(repr=False, compare=False)


CZ = Entangler("cz", cirq.CZ)
SYC = Entangler("syc", cirq_google.SYC)
SQRT_ISWAP = Entangler("sqrt_iswap", cirq.SQRT_ISWAP)
