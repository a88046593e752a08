"""What a compiled circuit will cost on its device, without simulating it."""

import math
from typing import Any

import cirq
import cirq_google
import numpy as np
from scipy.special import betaincinv

from mipt_qsvt.algorithms.amplify import Amplified
from mipt_qsvt.hardware import error_budget
from mipt_qsvt.hardware.chip import MAX_NANOSECONDS
from mipt_qsvt.hardware.chip_drawing import picture
from mipt_qsvt.hardware.compiler.compile import compile_program
from mipt_qsvt.hardware.compiler.layout import DoesNotFit
from mipt_qsvt.hardware.compiler.schedule import Schedule
from mipt_qsvt.protocols import programs
from mipt_qsvt.protocols.compiled import CompiledTask
from mipt_qsvt.spec.observables import quantities

MOST_SHOTS = 1e10  # about a week
_LEAST_FIDELITY = 0.25


def amplification_of(task: CompiledTask) -> Amplified:
    return programs.amplification(task.design, task.protocol.whole(task.hybrid))


def problem_of(task: CompiledTask) -> str:
    """Why the task's jobs are unlikely to work on its device, or nothing."""
    prepared, template = task.main
    compiled = template.compiled
    assert compiled is not None
    if compiled.nanoseconds > MAX_NANOSECONDS:
        return (
            f"takes {compiled.nanoseconds / 1000:.0f} microseconds, and a circuit should take at "
            f"most {MAX_NANOSECONDS / 1000:.0f}: lower the degree"
        )
    if amplified := task.protocol.amplified(task.hybrid):
        data = len(programs.data_qubits(task.hybrid))
        _, fidelity = error_budget.predict(
            compiled, prepared.program, _heralds(amplified), data, task.design.noise_scale
        )
        if fidelity < _LEAST_FIDELITY:
            return f"is too noisy, with a predicted fidelity of {fidelity:.2f}: see `plan`"
    return ""


def forecast(task: CompiledTask, prepared: Amplified, error: float, layout: bool) -> dict[str, Any]:
    assert task.target is not None
    try:
        compiled = compile_program(prepared.program, task.target)
    except DoesNotFit as refusal:
        return {"problem": refusal.problem, "hopeless": True, "remedy": str(refusal)}
    data = programs.data_qubits(task.protocol.whole(task.hybrid))
    flag_rate, fidelity = error_budget.predict(
        compiled, prepared.program, _heralds(prepared), len(data), task.design.noise_scale
    )
    measured = quantities(task.protocol.observables(len(task.hybrid.qubits)))
    read = max(len(set(data) & set(quantity.qubits)) for quantity in measured)
    settings, flagged = _sampling(read, fidelity, error)
    each = flagged / max(flag_rate, 1e-100)
    problem = ""
    if compiled.nanoseconds > MAX_NANOSECONDS:
        problem = "too long"
    elif fidelity < _LEAST_FIDELITY:
        problem = "too noisy"
    hopeless = bool(problem)
    if not problem and settings * each > MOST_SHOTS:
        problem = "too many shots"
    return {
        "qubits": len(compiled.layout.qubits),
        "gate": compiled.layout.entangler.name,
        "two_qubit_gates": compiled.gates,
        "depth": len(compiled.pairs),
        "microseconds": compiled.nanoseconds / 1000,
        "limit_microseconds": MAX_NANOSECONDS / 1000,
        "fidelity": fidelity,
        "flag_rate": flag_rate,
        "settings": settings,
        "shots": settings * each,
        "seconds": _seconds(compiled, settings, each),
        "problem": problem,
        "hopeless": hopeless,
        "layout": picture(compiled, prepared.program.outputs) if layout else "",
    }


def _heralds(prepared: Amplified) -> list[error_budget.Herald]:
    """Each cluster's flag rate, averaged over the records that round 1 is likely to draw.

    A record's probability is taken to scatter around 2^-k as Beta(2, 2(2^k - 1)), which is typical
    of shallow random circuits. Drawing favours the likely ones, and turns the first 2 into a 3.
    """
    found, quantiles = [], (np.arange(16) + 0.5) / 16
    for number, cluster in enumerate(prepared.clusters):
        ends = [prepared.wiring.segments[i].end for i in cluster.segments]
        k = min(200, len(ends) - ends.count(None))
        chances = betaincinv(3, 2 * (2.0 ** min(k, 30) - 1), quantiles) * 2.0 ** min(0, 30 - k)
        chances = [prepared.flag_probability(number, p) for p in chances]
        found.append(
            error_budget.Herald(max(float(np.mean(chances)), 2.0**-k), k, ends.count(None))
        )
    return found


def _sampling(qubits: int, fidelity: float, error: float) -> tuple[float, float]:
    """The settings, and flagged shots in each, that reach `error` with the fewest shots.

    With M shots, one setting's variance is u + a/M + b/M^2 for a pure product state, the worst
    case. Mitigation divides the estimate by the fidelity squared, and with it the shot noise.
    """
    qubits, gain = max(1, qubits), max(fidelity, 1e-20) ** -4
    u, a, b = 1.2**qubits - 1, 4 * (1.5**qubits - 1.2**qubits) * gain, 2 * 3.0**qubits * gain
    shots = math.sqrt(b / u)
    return float(math.ceil((u + a / shots + b / shots**2) / error**2)), shots


def _seconds(compiled: Schedule, settings: float, shots: float) -> float:
    """Cirq's estimate for a job of 100 settings, scaled. It looks only at width and length."""
    first = cirq.Moment(cirq.I.on_each(compiled.layout.qubits.values()))
    shape = cirq.Circuit.from_moments(*[first] * compiled.length)
    job = cirq_google.engine.estimate_run_sweep_time(
        shape, cirq.Linspace("x", 0, 1, 100), math.ceil(shots)
    )
    return job * settings / 100
