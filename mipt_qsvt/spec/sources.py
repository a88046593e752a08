"""The circuit file that a spec names."""

import hashlib
import json
from pathlib import Path

from mipt_qsvt.circuits import files
from mipt_qsvt.spec.spec import Spec
from mipt_qsvt.spec.text import read_text


def circuit_file(spec: Spec, base: Path) -> tuple[str | None, str | None]:
    """The spec's circuit file as Cirq JSON, and a hash of its content that ignores layout."""
    if spec.circuit.file is None:
        return None, None
    path = base / spec.circuit.file
    text = read_text(path)
    if path.suffix.lower().startswith(".qasm") or text.lstrip().startswith(("OPENQASM", "/")):
        text = files.to_json(files.from_qasm(text, str(path)))
    else:
        files.from_json(text, str(path))
    content = json.dumps(json.loads(text), sort_keys=True)
    return text, hashlib.sha256(content.encode()).hexdigest()
