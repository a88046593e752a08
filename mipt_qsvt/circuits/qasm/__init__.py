"""OpenQASM 2 and 3 as Cirq circuits. The parsers are Qiskit's and the OpenQASM project's."""

import re

import cirq

from mipt_qsvt.errors import InputError, brief

_COMMENT = re.compile(r'("[^"\n]*")|//[^\n]*|/\*.*?\*/', re.DOTALL)


def read(text: str) -> cirq.Circuit:
    """The qubits are numbered through the registers, in the order in which they are declared."""
    # Line breaks stay, so that messages point at the right line.
    bare = _COMMENT.sub(lambda found: found[1] or " " + "\n" * found[0].count("\n"), text)
    bare = re.sub(r"[^\S\n]", " ", bare)
    if re.match(r'\s*\{\s*"', bare):
        raise InputError("it is JSON, which can have no comments and no name that ends in .qasm")
    stated = re.match(r"\s*OPENQASM\s+([^\s;.]+)", bare)
    version = stated[1] if stated else "2" if "qelib1.inc" in bare else "3"
    if version == "2":
        from mipt_qsvt.circuits.qasm import version2

        return version2.read(bare)
    if version == "3":
        from mipt_qsvt.circuits.qasm import version3

        return version3.read(bare)
    raise InputError(f"OpenQASM {brief(version)} is not supported; 2 and 3 are")
