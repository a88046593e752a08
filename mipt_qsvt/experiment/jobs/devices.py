"""The device that a spec is compiled for. cirq-google is slow to import, so only this loads it."""

from typing import TYPE_CHECKING

from mipt_qsvt.errors import InputError
from mipt_qsvt.experiment.specs.spec import Spec

if TYPE_CHECKING:
    from mipt_qsvt.hardware.chip import CalibrationLike, DeviceLike
    from mipt_qsvt.hardware.compiler import Target


def target_of(
    spec: Spec,
    device: "DeviceLike",
    calibration: "CalibrationLike" = None,
    name: str = "the device",
) -> "Target":
    from mipt_qsvt.hardware import chip, compiler

    loaded, options = chip.load(device, calibration, name), spec.hardware
    try:
        return compiler.target(loaded, options.exclude, options.chain, options.decoupling)
    except InputError as error:
        raise InputError(f"hardware.{error}") from None
