"""The kinds of brick in a family, each as one canonical text that a spec can store."""

import base64
import hashlib
import math
import re
from typing import TYPE_CHECKING, Any

import numpy as np

from mipt_qsvt.circuits.unitaries import is_nearly_unitary, without_rounding
from mipt_qsvt.errors import InputError, brief

if TYPE_CHECKING:
    import cirq

_NAMED = ("haar", "u1", "cz", "syc", "sqrt_iswap")
_FSIM = re.compile(r"fsim\(([^,]+),([^,]+)\)")
_ANGLE = re.compile(r"(-?)([\d.]*?)\*?pi(?:/([\d.]+))?")
_MATRIX = re.compile(r"(.*) matrix ([A-Za-z0-9+/]{342}==)")


def canonical(bricks: Any) -> str:
    """From a name, "fsim(theta, phi)", a two-qubit Cirq gate or its matrix."""
    if not isinstance(bricks, str):
        return _of_gate(bricks)
    if _MATRIX.fullmatch(bricks):
        return bricks
    if (name := bricks.lower().replace("-", "_")) in _NAMED:
        return name
    if found := _FSIM.fullmatch(re.sub(r"\s", "", bricks.lower().replace("π", "pi"))):
        return "fsim({!r},{!r})".format(*map(_angle, found.groups()))
    raise InputError(
        f'bricks must be one of {", ".join(_NAMED)}, or like "fsim(pi/2, 0.3)", not '
        f"{brief(repr(bricks))}"
    )


def label(bricks: str) -> str:
    """For the summary."""
    if found := _MATRIX.fullmatch(bricks):
        return f"{found[1]} #{hashlib.sha256(found[2].encode()).hexdigest()[:6]}"
    return bricks


def file_name(bricks: str) -> str:
    return "gate" + label(bricks)[-6:] if _MATRIX.fullmatch(bricks) else bricks


def entangler(bricks: str) -> "cirq.Gate | None":
    import cirq  # a spec is read without it

    if found := _MATRIX.fullmatch(bricks):
        matrix = np.frombuffer(base64.b64decode(found[2]), "<c16").reshape(4, 4)
        return cirq.MatrixGate(without_rounding(matrix.copy()), unitary_check=False)
    if found := _FSIM.fullmatch(bricks):
        return cirq.FSimGate(float(found[1]), float(found[2]))
    if bricks == "syc":
        import cirq_google  # slow to import, and needed only here

        return cirq_google.SYC
    return {"cz": cirq.CZ, "sqrt_iswap": cirq.SQRT_ISWAP}.get(bricks)


def _angle(text: str) -> float:
    try:
        if found := _ANGLE.fullmatch(text):
            return float(found[1] + (found[2] or "1")) * math.pi / float(found[3] or 1)
        if math.isfinite(angle := float(text)):
            return angle + 0.0
    except (ValueError, ZeroDivisionError):
        pass
    raise InputError(f"an angle of fsim is in radians, like 0.3 or pi/6, not {brief(repr(text))}")


def _of_gate(gate: Any) -> str:
    import cirq

    is_gate = isinstance(gate, cirq.Gate)
    try:
        matrix = np.array(cirq.unitary(gate) if is_gate else gate, complex)
    except (TypeError, ValueError):
        matrix = np.zeros(0)
    if matrix.shape != (4, 4) or not is_nearly_unitary(matrix):
        raise InputError(
            f"bricks must be a name, or a unitary gate on two qubits, not {brief(repr(gate))}"
        )
    name = str(gate) if is_gate and len(str(gate)) <= 40 and "\n" not in str(gate) else "gate"
    content = (matrix.round(12) + 0.0).astype("<c16").tobytes()  # the same on every machine
    return f"{name} matrix {base64.b64encode(content).decode()}"
