"""The device that a spec is compiled for. cirq-google is slow to import, so only this loads it."""

import hashlib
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


def device_label(device: object, calibration: object, target: "Target") -> str:
    """Its name, or a hash of what was given."""
    if isinstance(device, str) and calibration is None:
        return device
    return f"device {hashlib.sha256(repr(target.chip.key).encode()).hexdigest()[:12]}"
