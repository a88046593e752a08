"""What each degree would cost on a device, and whether any is worth running."""

import pandas as pd

from mipt_qsvt.errors import InputError, probability, whole_number
from mipt_qsvt.hardware.chip import CalibrationLike, DeviceLike
from mipt_qsvt.planning.degrees import DEFAULT_ERROR, options
from mipt_qsvt.planning.settle import first_tasks
from mipt_qsvt.planning.targets import target_of
from mipt_qsvt.spec.spec import SpecLike, load

_COLUMNS = ["task", "degree", "degrees", "qubits", "gate", "two_qubit_gates", "depth"]
_COLUMNS += ["microseconds", "limit_microseconds", "fidelity", "flag_rate", "settings", "shots"]
_COLUMNS += ["seconds", "problem", "recommended", "advice"]


def plan(
    spec: SpecLike,
    device: DeviceLike,
    *,
    calibration: CalibrationLike = None,
    error: float = DEFAULT_ERROR,
    circuits: int = 1,
    layout: bool = False,
) -> pd.DataFrame:
    """One row per circuit and useful degree, from the compiled circuit and the calibration.

    No state is simulated. The columns are described in docs/hardware.md.

    Args:
        spec: A TOML file, or the same content as a dict.
        device: As for `compile_for`.
        calibration: As for `compile_for`.
        error: The standard error of the purity to budget shots for.
        circuits: The most circuits to plan at each parameter point.
        layout: Whether to add a column that draws each row's qubits on the chip.
    """
    error = probability("error", error, zero=False, one=False)
    experiment, base = load(spec)
    target, rows = target_of(experiment, device, calibration), []
    for task in first_tasks(experiment, base, whole_number("circuits", circuits, 1), target):
        if task.at_degree(1).protocol.amplified(task.hybrid) is None:
            raise InputError(
                "plan forecasts the two_stage protocol with random readout on a pure state. For "
                "other experiments, rehearse with a virtual backend"
            )
        rows += options(task, error, layout)
    table = pd.DataFrame(rows, columns=[*_COLUMNS, "layout"] if layout else _COLUMNS)
    return table.astype(dict.fromkeys(("qubits", "two_qubit_gates", "depth"), "Int64"))
