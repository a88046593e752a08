"""The observables that a spec can name. Each kind has a file, and a line in `BY_NAME`."""

from collections.abc import Callable, Iterable

from mipt_qsvt.analysis.observables import (
    ANNEALED,
    COLLISION,
    FIDELITY,
    PURITY,
    QUENCHED,
    TRIPARTITE,
    VON_NEUMANN,
    Observable,
)
from mipt_qsvt.observables import (
    collision,
    design,
    entropy,
    fidelity,
    information,
    moments,
    operators,
    paulis,
)
from mipt_qsvt.observables.question import Question

__all__ = ["BY_NAME", "Question"]

# A function gets the name and the rest of what was asked, and gives the rows of the summary.
BY_NAME: dict[str, Callable[[str, Question], Iterable[Observable]]] = {
    PURITY: moments.purities,
    ANNEALED: moments.purities,
    QUENCHED: moments.entropies,
    VON_NEUMANN: entropy.entropies,
    "moment3": moments.moments,
    "moment4": moments.moments,
    "mutual_information": information.informations,
    TRIPARTITE: information.informations,
    "von_neumann_mutual_information": information.informations,
    "von_neumann_tripartite_information": information.informations,
    "design_distance": design.distances,
    **{f"pauli_moment{order}": paulis.moments for order in (1, 2, 3, 4)},
    "operator": operators.expectations,
    COLLISION: collision.purities,
    FIDELITY: fidelity.needs_teleportation,
}
