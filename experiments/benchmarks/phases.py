"""Polynomials and their phases at the paper's largest degrees, beside pyqsp and qsppack.

The peers, from the `bench` extra, get our polynomial and only find its phases.

python experiments/benchmarks/phases.py
"""

import contextlib
import io
import multiprocessing
import time

import numpy as np

import mipt_qsvt as mq
from mipt_qsvt.qsvt.phases import phase_error

PATIENCE = 25  # seconds
# Thresholds for which delta = 0.01 needs just over degree 1,001 and 10,001.
CASES = [
    (mq.linear_polynomial, 1.6e-5),
    (mq.inverse_polynomial, 3.8e-5),
    (mq.linear_polynomial, 1.6e-7),
    (mq.inverse_polynomial, 4e-7),
]


def pyqsp(coefficients):
    from pyqsp.sym_qsp_opt import newton_solver

    newton_solver(coefficients[1::2], 1, crit=1e-12)


def qsppack(coefficients):
    from qsppack.solver import solve

    solve(
        coefficients[1::2],
        1,
        {"method": "Newton", "criteria": 1e-12, "targetPre": True, "useReal": True},
    )


def quietly(peer, coefficients):
    with contextlib.redirect_stdout(io.StringIO()):
        peer(np.array(coefficients))


def timed(peer, coefficients):
    process, start = (
        multiprocessing.Process(target=quietly, args=(peer, coefficients)),
        time.perf_counter(),
    )
    process.start()
    process.join(PATIENCE)
    status = process.exitcode
    process.kill()
    return {None: f"over {PATIENCE} s", 0: f"{time.perf_counter() - start:.1f} s"}.get(
        status, "failed"
    )


def main():
    small = mq.linear_polynomial(0.04)
    mq.qsvt_phases(small)  # the imports
    print(
        "degree 19:", *(f"{peer.__name__} {timed(peer, small.coef)}" for peer in (pyqsp, qsppack))
    )
    for make, p_star in CASES:
        start = time.perf_counter()
        polynomial = make(p_star, 0.01)
        angles = mq.qsvt_phases(polynomial)
        seconds, degree = time.perf_counter() - start, polynomial.degree()
        peers = [
            f"{p.__name__} {timed(p, polynomial.coef)}" for p in (pyqsp, qsppack) if degree < 2000
        ]
        error = phase_error(angles, polynomial)
        print(
            f"{make.__name__} degree {degree}: {seconds:.2f} s, error {error:.0e}", *peers, sep="; "
        )


if __name__ == "__main__":
    main()
