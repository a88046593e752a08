"""A measurement basis is (x_exponent, axis_phase_exponent) of a PhasedXZGate before the readout."""

import numpy as np


def basis_change(bases: np.ndarray, z: np.ndarray | float = 0) -> np.ndarray:
    """The gate's matrix for each of bases[..., 2]. `z` is its z_exponent, which no readout sees."""
    x, axis = np.pi * np.moveaxis(bases.astype(float), -1, 0)
    stay, leave = np.cos(x / 2), -1j * np.sin(x / 2)
    turn = np.exp(1j * np.pi * z)
    entries = [stay, leave * np.exp(-1j * axis), leave * np.exp(1j * axis) * turn, stay * turn]
    return np.stack(entries, axis=-1).reshape(*x.shape, 2, 2)
