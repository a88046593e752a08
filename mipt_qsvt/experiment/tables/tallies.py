"""The estimator that each protocol's shots are given to, and the form that it takes them in."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial

import numpy as np

from mipt_qsvt.analysis import readouts, states
from mipt_qsvt.analysis.observables import Quantity
from mipt_qsvt.analysis.shots import Shots
from mipt_qsvt.analysis.tally import Estimator, Tally
from mipt_qsvt.experiment.specs.spec import Spec
from mipt_qsvt.experiment.specs.tasks import StoredCircuit
from mipt_qsvt.experiment.store.samples import Samples


def tally_for(spec: Spec, circuit: StoredCircuit, quantities: Sequence[Quantity]) -> Tally:
    name = spec.protocol.name
    estimator: Estimator
    if spec.teleportation is not None or spec.protocol.readout == "bell":
        return Tally(quantities, dict.fromkeys(quantities, readouts.bell_basis))
    if name == "quantum_classical":
        estimator = partial(readouts.against_simulation, simulated=_simulator(spec, circuit))
        return Tally(quantities, dict.fromkeys(quantities, estimator))
    if name == "coherent":
        linear = [quantity for quantity in quantities if quantity.kind != "design"]
        return Tally(quantities, dict.fromkeys(linear, readouts.copies_in_a_shot), together=True)
    purities = [quantity for quantity in quantities if quantity.is_purity]
    return Tally(quantities, dict.fromkeys(purities, readouts.pairs_of_shots), paired=True)


def _simulator(spec: Spec, circuit: StoredCircuit) -> Callable[[str, tuple[int, ...]], np.ndarray]:
    """The one protocol that needs a simulation in order to be analysed."""
    from mipt_qsvt.circuits import files, reference

    hybrid = files.from_json(circuit.json, "the stored circuit")

    @lru_cache(maxsize=4096)
    def simulated(record: str, qubits: tuple[int, ...]) -> np.ndarray:
        (rho,) = states.reduced(reference.branches(hybrid, tuple(map(int, record))), qubits)
        # Noise can draw a record that has no state.
        return rho / np.trace(rho) if np.trace(rho).real > 1e-24 else np.eye(len(rho)) / len(rho)

    return simulated


def shots_of(spec: Spec, circuit: StoredCircuit, samples: Samples) -> Shots:
    readings = samples.readings
    if readings is None:
        text = np.frombuffer("".join(samples.records).encode(), np.uint8)
        readings = text.reshape(len(samples.records), 1, circuit.measurements) - ord("0")
    shots = Shots(
        records=samples.records,
        settings=samples.settings,
        data=samples.data,
        flagged=samples.flagged,
        bases=samples.bases,
        qubits=samples.qubits,
        readings=readings,
        known=circuit.known,
        undo=np.broadcast_to(np.eye(2), (len(samples.qubits), 2, 2)),
    )
    return shots.by_record() if spec.protocol.name == "post_selection" else shots
