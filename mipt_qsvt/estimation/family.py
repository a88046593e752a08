"""From the circuits of one parameter point to the value of an observable."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mipt_qsvt import mitigations
from mipt_qsvt.analysis.averages import distinct_values, mean_over_circuits, room_for_unseen
from mipt_qsvt.analysis.observables import Observable, renyi2, within
from mipt_qsvt.analysis.uncertain import UNSEEN, Uncertain, retraced, traced, weighted_sum
from mipt_qsvt.estimation.circuit import CircuitEstimate
from mipt_qsvt.mitigations import Mitigated
from mipt_qsvt.mitigations.base import Numbers
from mipt_qsvt.store.design import Design


@dataclass(frozen=True)
class FamilyEstimate:
    """`corrected` and `mitigated` are None where there is no device, and so no noise.

    Attributes:
        raw: Its `bias` is the bound that the summary shows.
        unresolved: The share of the draws whose record has no value.
    """

    raw: Uncertain
    unresolved: float
    corrected: Uncertain | None = None
    mitigated: Mitigated | None = None
    bounds: Numbers = field(default_factory=dict)

    @property
    def best(self) -> Uncertain:
        """The value that an `error` applies to."""
        given = self.mitigated and not math.isnan(self.mitigated.value.value)
        return self.mitigated.value if self.mitigated and given else self.raw

    def entropy(self, bits: int) -> "FamilyEstimate":
        """Of a purity: the Rényi-2 entropy of the mean."""

        def of(purity: Uncertain) -> Uncertain:
            found, lowest = within(renyi2(purity, bits), bits), purity.value - purity.bias
            bound = found.bias or math.log2(1 + purity.bias / max(lowest, 2.0**-bits))
            return replace(found, value=float(found.value), bias=float(bound))

        mitigated = self.mitigated
        if mitigated is not None:
            value = of(mitigated.value)
            error = mitigated.error and mitigated.error * 2.0**value.value / math.log(2)
            mitigated = replace(mitigated, value=value, error=error)
        return FamilyEstimate(
            of(self.raw), self.unresolved, self.corrected and of(self.corrected), mitigated
        )


def family_estimate(
    observable: Observable, circuits: Sequence[CircuitEstimate], *, alike: bool, bias: float
) -> FamilyEstimate:
    """
    Args:
        alike: The circuits are repeats of one, so their scatter is not needed.
        bias: What the protocol adds to the bias bound, as a share of the observable's range.
    """
    key, span = observable.key, observable.span
    averages = [circuit.raw[key] for circuit in circuits]
    resolved = [circuit for circuit in circuits if not math.isnan(circuit.raw[key].mean.value)]
    if observable.first.by_pairs and len(resolved) < len(circuits):
        resolved = []  # those with enough pairs have few measurements, and are not typical
    means, family = [circuit.raw[key].mean for circuit in resolved], len(circuits) > 1 and not alike
    raw = mean_over_circuits(means, alike=not family) if means else Uncertain(math.nan)
    if family and means:
        raw = raw.plus(room_for_unseen("circuits", span, len(means), distinct_values(means)))
    bound = float(np.mean([average.mean.bias for average in averages])) + bias * span
    unresolved = float(np.mean([average.unresolved for average in averages]))
    each = [circuit.bounds[key] for circuit in resolved if circuit.bounds]
    bounds = {
        name: mean_over_circuits([own[name] for own in each], alike=not family)
        for name in next(iter(each), ())
    }
    found = FamilyEstimate(replace(raw, bias=min(span, bound)), unresolved, bounds=bounds)
    if not (isinstance(design := circuits[0].design, Design) and design.on_device):
        return found
    corrected = Uncertain(math.nan)
    if resolved and all(circuit.corrected for circuit in resolved):
        corrected = mean_over_circuits([c.corrected[key] for c in resolved], alike=not family)
    mitigated, room = _mitigated(observable, resolved, not family), raw.only(UNSEEN)
    mitigated = replace(mitigated, value=mitigated.value.plus(room))
    return replace(found, corrected=corrected.plus(room), mitigated=mitigated)


def _mitigated(observable: Observable, circuits: list[CircuitEstimate], alike: bool) -> Mitigated:
    """A run that gained an `error` later has folded circuits beside ones that read both sides."""
    if not circuits or any(observable.key not in c.for_mitigation for c in circuits):
        return Mitigated.withheld("")  # for want of jobs or of a good readout, as other notes say
    kinds = defaultdict[str, list[CircuitEstimate]](list)
    for circuit in circuits:
        assert isinstance(circuit.design, Design)
        kinds[circuit.design.mitigation].append(circuit)
    found, shares = [], [len(some) / len(circuits) for some in kinds.values()]
    for name, some in kinds.items():
        numbers = [circuit.for_mitigation[observable.key] for circuit in some]
        each = mitigations.BY_NAME[name].in_common(numbers)
        # The model is fitted to these very circuits, and their scatter enters only the error.
        fixed = traced({key: mean_over_circuits(one, alike=True) for key, one in each.items()})
        result = mitigations.BY_NAME[name].infer(observable, fixed, numbers)
        means = {key: mean_over_circuits(one, alike=alike, name=name) for key, one in each.items()}
        found.append(replace(result, value=retraced(result.value, means)))
    errors = [s * one.error for s, one in zip(shares, found, strict=True) if one.error is not None]
    return Mitigated(
        weighted_sum(zip(shares, (one.value for one in found), strict=True)),
        float(np.fmin.reduce([one.signal for one in found])),
        sum(errors) if errors else None,
        max(one.warning for one in found),
    )
