"""The circuit files that a spec names."""

import hashlib
import json
from pathlib import Path

from mipt_qsvt.circuits import files
from mipt_qsvt.circuits.hybrid import HybridCircuit
from mipt_qsvt.spec.text import read_text


def circuit_file(name: str | None, base: Path) -> tuple[str | None, str | None]:
    """A spec's one circuit file as Cirq JSON, and a hash of its content."""
    if name is None:
        return None, None
    _, text, _ = read_circuit(base / name)
    return text, content_hash(text)


def read_circuit(path: Path) -> tuple[HybridCircuit, str, str]:
    """With its Cirq JSON, and the file's own text."""
    text = read_text(path)
    if path.suffix.lower().startswith(".qasm") or text.lstrip().startswith(("OPENQASM", "/")):
        hybrid = files.from_qasm(text, str(path))
        return hybrid, files.to_json(hybrid), text
    hybrid = files.from_json(text, str(path))
    return hybrid, (text := files.text_to_store(text, hybrid)), text


def content_hash(text: str) -> str:
    """Of JSON or of OpenQASM, whatever its layout."""
    is_json = text.lstrip().startswith("{")
    content = json.dumps(json.loads(text), sort_keys=True) if is_json else " ".join(text.split())
    return hashlib.sha256(content.encode()).hexdigest()
