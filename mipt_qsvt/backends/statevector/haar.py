"""Haar-random bricks. In numpy they would take longer than a small state's whole circuit."""

import math

import numpy as np

from mipt_qsvt.backends.statevector.compiling import compiled


@compiled
def draw_layers(
    rng: np.random.Generator, stops: np.ndarray, gaussians: np.ndarray, coins: np.ndarray
) -> None:
    """The same numbers as `brickwork.draw_layers` gives."""
    start = 0
    for layer in range(len(stops)):
        for brick in range(start, stops[layer]):
            for i in range(gaussians.shape[1]):
                gaussians[brick, i] = rng.standard_normal()
        for qubit in range(coins.shape[1]):
            coins[layer, qubit] = rng.random()
        start = stops[layer]


@compiled
def orthonormalised(parts: np.ndarray) -> np.ndarray:
    """Gram-Schmidt on the columns of each of parts[matrix, real or imaginary, 4, 4]."""
    found = np.empty((len(parts), 4, 4), np.complex64)
    q = np.empty((len(parts), 4, 4), np.complex128)  # transposed
    for column in range(4):  # outermost, so that the processor can overlap several matrices
        for n in range(len(parts)):
            a = complex(parts[n, 0, 0, column], parts[n, 1, 0, column])
            b = complex(parts[n, 0, 1, column], parts[n, 1, 1, column])
            c = complex(parts[n, 0, 2, column], parts[n, 1, 2, column])
            d = complex(parts[n, 0, 3, column], parts[n, 1, 3, column])
            for j in range(column):
                e, f, g, h = q[n, j, 0], q[n, j, 1], q[n, j, 2], q[n, j, 3]
                overlap = (
                    a * e.conjugate() + b * f.conjugate() + c * g.conjugate() + d * h.conjugate()
                )
                a, b, c, d = a - overlap * e, b - overlap * f, c - overlap * g, d - overlap * h
            norm = a * a.conjugate() + b * b.conjugate() + c * c.conjugate() + d * d.conjugate()
            scale = 1 / math.sqrt(norm.real)
            for i, entry in enumerate((a, b, c, d)):
                found[n, i, column] = q[n, column, i] = complex(
                    entry.real * scale, entry.imag * scale
                )
    return found
