"""The task that calibrates the readout for all the others."""

from typing import TYPE_CHECKING, Any

from mipt_qsvt.protocols.base import Preparation, Protocol
from mipt_qsvt.protocols.rounds import Progress
from mipt_qsvt.store.job_info import Request
from mipt_qsvt.store.merging import StoredTask

if TYPE_CHECKING:
    from mipt_qsvt.circuits.hybrid import HybridCircuit


class SharedCalibration(Protocol):
    name = "readout"

    def preparation(self, hybrid: "HybridCircuit", request: Request) -> Preparation:
        raise AssertionError("a calibration needs no program")

    def due(self, progress: Progress) -> list[Request]:
        return progress.calibration()

    def estimate(self, stored: StoredTask) -> None:
        return None

    def classical_values(self, circuit: str | None) -> dict[str, Any]:
        return {}
