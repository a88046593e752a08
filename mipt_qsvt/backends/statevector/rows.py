"""A row is eight complex amplitudes: eight real parts in single precision, then the imaginary ones.

Numba does not vectorise loops as short as a small state's, so these few operations on rows are
written in LLVM's vector types. LLVM maps those to whatever the processor has. An amplitude's place
within its row is its *lane*.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

LANE_BITS, LANES, FLOATS = 3, 8, 16

_INDEX = ir.IntType(32)
_HALF = ir.VectorType(ir.FloatType(), LANES)
_ROW = ir.ArrayType(_HALF, 2)


class _RowType(types.Type):
    pass


@register_model(_RowType)
class _RowModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _ROW)


Row = _RowType("Row")
_STATE = types.float32[::1]


@intrinsic
def zero(_: Any) -> Any:
    return Row(), lambda *_: ir.Constant(_ROW, None)


@intrinsic
def load(_: Any, state: Any, row: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return _joined(builder, *(builder.load(p, align=4) for p in _at(context, builder, *args)))

    return Row(_STATE, types.intp), emit


@intrinsic
def store(_: Any, state: Any, row: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, args: Any) -> None:
        places = _at(context, builder, *args[:2])
        for half, place in zip(_halves(builder, args[2]), places, strict=True):
            builder.store(half, place, align=4)

    return types.void(_STATE, types.intp, Row), emit


@intrinsic
def add_scaled(_: Any, total: Any, factor: Any, row: Any) -> Any:
    """total + factor * row"""

    def emit(_context: Any, builder: Any, _: Any, args: Any) -> Any:
        one = (builder.insert_element(_HALF(None), x, _INDEX(0)) for x in _halves(builder, args[1]))
        real, imaginary = (_shuffled(builder, x, x, [0] * LANES) for x in one)
        return _add_product(builder, args[0], real, imaginary, args[2])

    return Row(Row, types.complex64, Row), emit


@intrinsic
def add_overlap(_: Any, total: Any, bra: Any, ket: Any) -> Any:
    """total + conj(bra) * ket, lane by lane."""

    def emit(_context: Any, builder: Any, _: Any, args: Any) -> Any:
        real, imaginary = _halves(builder, args[1])
        return _add_product(builder, args[0], real, builder.fneg(imaginary), args[2])

    return Row(Row, Row, Row), emit


@intrinsic
def summed(_: Any, row: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        number, parts = context.make_complex(builder, types.complex64), []
        for half in _halves(builder, args[0]):
            for bit in range(LANE_BITS):
                partners = [lane ^ 1 << bit for lane in range(LANES)]
                half = builder.fadd(half, _shuffled(builder, half, half, partners))
            parts.append(builder.extract_element(half, _INDEX(0)))
        number.real, number.imag = parts
        return number._getvalue()

    return types.complex64(Row), emit


def _exchange(bit: int) -> Callable[[Any, Any], Any]:
    """A function of two rows, which swaps the bit that tells them apart with a bit of the lane."""
    mask = 1 << bit

    @intrinsic
    def exchanged(_: Any, first: Any, second: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            pairs, rows = list(zip(*(_halves(builder, row) for row in args), strict=True)), []
            for value in (0, mask):
                lanes = [LANES * bool(i & mask) + (i & ~mask | value) for i in range(LANES)]
                rows.append(_joined(builder, *(_shuffled(builder, a, b, lanes) for a, b in pairs)))
            return context.make_tuple(builder, signature.return_type, rows)

        return types.UniTuple(Row, 2)(Row, Row), emit

    return exchanged


exchanged_0, exchanged_1, exchanged_2 = map(_exchange, range(LANE_BITS))


def _at(context: Any, builder: Any, state: Any, row: Any) -> list[Any]:
    data = context.make_array(_STATE)(context, builder, state).data
    rows = builder.bitcast(data, _ROW.as_pointer())
    return [builder.gep(rows, [row, _INDEX(half)]) for half in (0, 1)]


def _halves(builder: Any, value: Any) -> list[Any]:
    return [builder.extract_value(value, half) for half in (0, 1)]


def _joined(builder: Any, real: Any, imaginary: Any) -> Any:
    return cgutils.pack_array(builder, [real, imaginary])


def _shuffled(builder: Any, first: Any, second: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(_INDEX, LANES)(lanes))


def _add_product(builder: Any, total: Any, real: Any, imaginary: Any, row: Any) -> Any:
    (x, y), (sum_x, sum_y), fused = _halves(builder, row), _halves(builder, total), ("contract",)
    sum_x = builder.fadd(sum_x, builder.fmul(real, x, flags=fused), flags=fused)
    sum_x = builder.fsub(sum_x, builder.fmul(imaginary, y, flags=fused), flags=fused)
    sum_y = builder.fadd(sum_y, builder.fmul(real, y, flags=fused), flags=fused)
    sum_y = builder.fadd(sum_y, builder.fmul(imaginary, x, flags=fused), flags=fused)
    return _joined(builder, sum_x, sum_y)
