"""The kinds of value that a spec's keys take, and the ways in which each may be written."""

import re
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Field,
    TypeAdapter,
)

from mipt_qsvt import observables
from mipt_qsvt.circuits import bricks as brick_kinds
from mipt_qsvt.errors import brief
from mipt_qsvt.qsvt.options import NESTED

MAX_TASKS = 100_000
MOST_SHOTS = 1_000_000  # of a setting, and of the round that draws records

REFERENCE, EVERY_CUT = "reference", "every_cut"  # subsystems that follow from the circuit
MIDDLE = "middle"  # a qubit that does
T = TypeVar("T")


def as_list(value: Any) -> Any:
    if not isinstance(value, list | tuple | range):
        return [value]
    if value[MAX_TASKS:]:
        raise ValueError(f"lists more than the limit of {MAX_TASKS:,} values")
    return list(value)


def once(values: list[T]) -> list[T]:
    if len(set(values)) < len(values):
        raise ValueError("lists a value twice")
    return values


def _sorted(values: list[T]) -> list[T]:
    return sorted(once(values), key=lambda value: (isinstance(value, str), value))


def _spelling(value: Any) -> Any:
    return value.lower().replace("-", "_") if isinstance(value, str) else value


def _row_and_column(value: Any) -> Any:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError(f"a qubit is [row, column], not {brief(repr(value))}")
    return list(value)


def depth(value: Any) -> Any:
    if isinstance(value, str) and (found := re.fullmatch(r"\s*([1-9]\d?)?\s*\*?\s*[Ll]\s*", value)):
        return f"{found[1] or 1}L"
    if type(value) is not int or not 1 <= value <= 1000:
        raise ValueError(
            f'must be from 1 to 1000, or like "4L" for 4 times the size, not {brief(repr(value))}'
        )
    return value


def scramble(value: Any) -> Any:
    if isinstance(value, str) and re.fullmatch(r"\s*(0?\.5\s*\*?\s*[Ll]|[Ll]\s*/\s*2)\s*", value):
        return "0.5L"
    return 0 if type(value) is int and value == 0 else depth(value)


def odd(value: Any) -> Any:
    if value not in (None, "auto") and not (
        type(value) is int and value % 2 and 0 < value <= 100_001
    ):
        raise ValueError(f"must be odd, from 1 to 100001, not {brief(repr(value))}")
    return value


def split(value: Any) -> Any:
    if not isinstance(value, bool) and _spelling(value) != NESTED:
        raise ValueError(f'must be true, false or "{NESTED}", not {brief(repr(value))}')
    return _spelling(value)


def observable(name: str) -> str:
    if name not in observables.BY_NAME:
        *first, last = map(repr, observables.BY_NAME)
        raise ValueError(f"should be {', '.join(first)} or {last}, not {brief(repr(name))}")
    return name


def pauli(text: str) -> str:
    factors = re.findall(r"[XYZ]\d{1,3}", text.upper())
    if not factors or "".join(factors) != re.sub(r"[\s*]", "", text.upper()):
        raise ValueError(f'a Pauli string is like "Z0 X2", not {brief(repr(text))}')
    if len({int(factor[1:]) for factor in factors}) < len(factors):
        raise ValueError(f"{brief(repr(text))} names a qubit twice")
    return " ".join(factors)


def hermitian(value: Any) -> Any:
    """As [row, column, (real, imaginary)], which JSON can hold."""
    try:
        matrix = np.array(value, complex)
    except (TypeError, ValueError):
        raise ValueError("must be a matrix of numbers") from None
    matrix = matrix @ [1, 1j] if matrix.ndim == 3 and matrix.shape[2] == 2 else matrix
    if matrix.shape not in [(2**n, 2**n) for n in range(1, 9)]:
        raise ValueError(f"must be a square matrix on 1 to 8 qubits, not of shape {matrix.shape}")
    if not np.isfinite(matrix).all():
        raise ValueError("must hold finite numbers")
    if not np.allclose(matrix, matrix.conj().T):
        raise ValueError("must be Hermitian")
    return np.stack([matrix.real, matrix.imag], axis=-1).tolist()


Several = Annotated[list[T], BeforeValidator(as_list), AfterValidator(once)]
Sweep = Annotated[list[T], BeforeValidator(as_list), Field(min_length=1), AfterValidator(_sorted)]
Spelt = BeforeValidator(_spelling)
Position = Annotated[int, Field(ge=0)]
Place = Annotated[list[int], BeforeValidator(_row_and_column)]
Degree = Annotated[int | None, BeforeValidator(odd)]
_POSITIONS: TypeAdapter[list[int]] = TypeAdapter(Sweep[Position], config=ConfigDict(strict=True))


def subsystem(value: Any) -> Any:
    if not isinstance(value, str):
        return None if value is None else _POSITIONS.validate_python(value)
    if (word := _spelling(value).replace(" ", "_")) not in (REFERENCE, EVERY_CUT):
        raise ValueError(
            f'should be a list of qubits, "{REFERENCE}" or "{EVERY_CUT}", not {brief(repr(value))}'
        )
    return word


def inputs(value: Any) -> Any:
    if not isinstance(value, str):
        return _POSITIONS.validate_python(value)
    if _spelling(value) != MIDDLE:
        raise ValueError(f'should be a list of qubits or "{MIDDLE}", not {brief(repr(value))}')
    return MIDDLE


def bricks(value: Any) -> Any:
    """A lone matrix is no sweep."""
    is_matrix = isinstance(value, list) and value and isinstance(value[0], list)
    if is_matrix and value[0] and not isinstance(value[0][0], list):
        value = [value]
    return list(map(brick_kinds.canonical, as_list(value)))
