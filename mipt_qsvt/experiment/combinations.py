"""Which observables go with which protocol, readout and counts, and which keys would be ignored.

The state, the protocol, the observable and the mitigation are chosen independently. Whatever does
not go together is refused here by name, before any shot is taken.
"""

from collections.abc import Iterator
from dataclasses import replace

from mipt_qsvt import protocols
from mipt_qsvt.analysis.observables import Observable, Quantity
from mipt_qsvt.errors import InputError
from mipt_qsvt.spec.observables import Size, check_positions
from mipt_qsvt.spec.sections import ObservableSection
from mipt_qsvt.states.base import Ignored
from mipt_qsvt.store.design import Budget, Design, Draft


def asked_of(design: Draft, size: Size, later: ObservableSection | None = None) -> list[Observable]:
    """The spec's observables, or those that its shots are asked for `later`."""
    protocol = protocols.of(design.changed(observable=later) if later else design)
    check_positions(protocol.design, size.system)
    return protocol.state.observables(size, per_record=protocol.per_record)


def as_read(design: Design, later: ObservableSection | None = None) -> list[Observable]:
    """The same, with each subsystem replaced by the qubits that are read in its place."""
    sides = {tuple(region): tuple(side) for region, side in design.facts.sides}
    if later:  # the rest of a pure state has the same spectrum
        system = design.facts.system
        sides = {tuple(q for q in system if q not in r): s for r, s in sides.items()} | sides

    def moved(q: Quantity) -> Quantity:
        return replace(q, qubits=sides.get(q.qubits, q.qubits)) if q.is_spectral else q

    every = asked_of(design, design.facts.size, later)
    return [replace(one, terms=tuple((moved(q), c) for q, c in one.terms)) for one in every]


def check(design: Draft, size: Size) -> None:
    """Raises InputError if an observable cannot be given."""
    protocol = protocols.of(design)
    protocol.state.check()
    for one in as_read(design) if isinstance(design, Design) else asked_of(design, size):
        if not isinstance(design, Design) and design.windowed and one.first.is_logarithmic:
            # Only the design will know how few qubits the window reads.
            one = replace(one, terms=((replace(one.first, qubits=()), 1),))
        if reason := refusal(design, one):
            raise InputError(f"observable: {protocol} cannot give {one.name}: {reason}")


def refusal(design: Draft, observable: Observable) -> str:
    """Why the design cannot give this observable, or nothing."""
    protocol, quantity = protocols.of(design), observable.first
    budget = design.budget if isinstance(design, Design) else Budget.asked(design)
    if protocol.state.decoded:
        return ""
    if observable.is_logarithmic and not protocol.per_record:
        return "a logarithm needs many copies of one record, and each shot draws a new one"
    if quantity.by_pairs and not protocol.collides:
        return 'it needs shots that draw their own records, as with name = "post_selection"'
    if reason := protocol.refusal(observable):
        return reason
    certain = isinstance(design, Design) and design.facts.only_record is not None
    if protocol.draws_first and not certain and budget.records < quantity.least_draws:
        return too_few_draws(quantity)
    if design.protocol.readout == "bell" and quantity.in_bell_basis(0) is None:
        return "the Bell basis shows only purities and squared Pauli values"
    if not quantity.is_purity and budget.settings < 5 and design.sampling.bases != "pauli":
        return "it needs 5 settings or more"
    return too_large(observable)


def too_few_draws(quantity: Quantity) -> str:
    return f"it compares pairs of draws, so it needs {quantity.least_draws} records or more"


def too_large(observable: Observable) -> str:
    quantity, size = observable.first, max(len(q.qubits) for q, _ in observable.terms)
    if size <= quantity.most_qubits or quantity.is_purity:
        return ""
    exact = ". The exact backend has no such limit" * quantity.is_spectral
    return f"it is limited to {quantity.most_qubits} qubits, and has {size} to read{exact}"


def ignored(draft: Draft) -> Iterator[Ignored]:
    """The keys that would have no effect on a run of shots."""
    protocol, options = protocols.of(draft), draft.amplification
    yield from protocol.ignored()
    if not protocol.draws_first:
        yield "sampling", ("records",), "in this protocol each shot draws its own record"
    if not protocol.amplifies:
        yield "amplification", (), f"{protocol.name} amplifies nothing"
    elif isinstance(options.degree, int) and options.sequence == "optimal":
        yield "amplification", ("delta",), "degree overrides it"
    yield from protocol.state.ignored()
