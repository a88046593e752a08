"""The one boundary behind which Cirq is imported, on first use.

Analysis needs no simulator, and importing Cirq takes seconds. So code that analysis also loads
names the modules that build circuits as `late.window`, `late.copies` and so on.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mipt_qsvt.algorithms import amplify, copies, decoders, draw, mixed
    from mipt_qsvt.backends import memory, replay, trajectories
    from mipt_qsvt.backends.simulation import qsim_trajectories
    from mipt_qsvt.circuits import brickwork, files, hybrid, reference, segments, window
    from mipt_qsvt.qsvt import program, transform

    __all__ = ["amplify", "brickwork", "copies", "decoders", "draw", "files", "hybrid", "memory"]
    __all__ += ["mixed", "program", "reference", "segments", "trajectories", "transform", "window"]
    __all__ += ["qsim_trajectories", "replay"]
else:
    _PACKAGES = {
        "algorithms": ("amplify", "copies", "decoders", "draw", "mixed"),
        "backends": ("memory", "replay", "trajectories"),
        "backends.simulation": ("qsim_trajectories",),
        "circuits": ("brickwork", "files", "hybrid", "reference", "segments", "window"),
        "qsvt": ("program", "transform"),
    }

    def __getattr__(name: str) -> object:
        for package, names in _PACKAGES.items():
            if name in names:
                return globals().setdefault(name, import_module(f"mipt_qsvt.{package}.{name}"))
        raise AttributeError(name)
