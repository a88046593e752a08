"""The device that a spec is compiled for. cirq-google is slow to import, so only this loads it."""

from typing import TYPE_CHECKING

from mipt_qsvt.errors import prefixed
from mipt_qsvt.spec.spec import Spec

if TYPE_CHECKING:
    from mipt_qsvt.hardware.chip import CalibrationLike, DeviceLike
    from mipt_qsvt.hardware.compiler.compile import Target


def target_of(
    spec: Spec,
    device: "DeviceLike",
    calibration: "CalibrationLike" = None,
    name: str = "the device",
) -> "Target":
    from mipt_qsvt.hardware import chip
    from mipt_qsvt.hardware.compiler.compile import target

    loaded, options = chip.load(device, calibration, name), spec.hardware
    with prefixed("hardware."):
        return target(loaded, options.exclude, options.chain, options.decoupling)
