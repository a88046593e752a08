"""The variables of an OpenQASM 3 program. Each bit is a function of the measurements so far."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from openqasm3 import ast

from mipt_qsvt.circuits.qasm.arithmetic import Word, check_width
from mipt_qsvt.circuits.qasm.common import check_classical
from mipt_qsvt.circuits.qasm.expressions import (
    Scope,
    converted,
    number,
    number_beside,
    value,
    zero_of,
)
from mipt_qsvt.circuits.qasm.outcomes import Budget, Cell, Outcomes, SignedCells, Table, tabulate
from mipt_qsvt.errors import InputError

Variable = Cell | list[Cell]
_FALSE = Table((), (False,))


class Memory:
    def __init__(self) -> None:
        self._conditions: list[Table] = []  # around the statement that is being read
        self._copied: set[str] = set()  # keys whose outcome a variable may hold
        self._cells = self._renamed = 0
        self._budget = Budget()

    def variable(self, declared: Any, scope: Scope) -> Variable:
        """A new one of the type `declared`, which holds 0."""
        zero = zero_of(declared, scope)
        if not isinstance(zero, Word):
            return self._new_cells(1, Table((), (zero,)))[0]
        cells = self._new_cells(zero.width, _FALSE)
        return SignedCells(cells) if zero.signed else cells

    def measure_into(self, cell: Cell) -> str:
        """The measurement's key. It is a new one if the last outcome may still be needed."""
        if _is_float(cell):
            raise InputError("a qubit cannot be measured into a float")
        if cell.key in self._copied:
            self._renamed += 1
            cell.key = f"again{self._renamed}"
        cell.content = Table((cell.key,), (False, True))
        return cell.key

    def evaluate(self, node: Any, scope: Scope) -> Table:
        return self._tabulate(lambda outcomes: number(node, scope, outcomes))

    @contextmanager
    def only_if(self, holds: Table) -> Iterator[None]:
        """Inside, an assignment leaves the old value for the outcomes where `holds` is false."""
        self._conditions.append(holds)
        try:
            yield
        finally:
            self._conditions.pop()

    def assign(self, target: Variable, node: Any, scope: Scope) -> None:
        """Sets `target` to the value that the expression `node` has now."""
        if isinstance(target, Cell):
            zero = 0.0 if _is_float(target) else False
            self._set(target, self._assigned(zero, target.depth, node, scope))
            return
        if (bits := _copied_bits(node, scope)) is None:
            check_width(len(target))
            depth = max((cell.depth for cell in target), default=0)
            word = self._assigned(Word(0, len(target)), depth, node, scope)
            self._budget.spend(len(target) * len(word.values))
            bits = [_bit(word, place) for place in range(len(target))]
        for place, cell in enumerate(target):
            self._set(cell, bits[place] if place < len(bits) else _FALSE)

    def _assigned(self, zero: Any, depth: int, node: Any, scope: Scope) -> Table:
        def new(outcomes: Outcomes) -> Any:
            return converted(number_beside(zero, node, scope, outcomes), zero)

        try:
            return self._tabulate(new)
        except (ZeroDivisionError, IndexError):  # the conditions may rule out those outcomes
            return self._tabulate(lambda bits: new(bits) if self._reached(depth, bits) else zero)

    def _set(self, cell: Cell, new: Table) -> None:
        old = cell.content
        if cell.depth < len(self._conditions) and new != old:
            cell.content = self._tabulate(
                lambda bits: new(bits) if self._reached(cell.depth, bits) else old(bits)
            )
        else:
            cell.content = new
        self._copied.update(cell.content.keys)
        self._budget.spend(1)

    def _reached(self, depth: int, outcomes: Outcomes) -> bool:
        return all(holds(outcomes) for holds in self._conditions[depth:])

    def _tabulate(self, function: Callable[[Outcomes], Any]) -> Table:
        def counted(outcomes: Outcomes) -> Any:
            self._budget.spend(10)  # an expression takes about as long as so many bits
            return function(outcomes)

        return tabulate(counted)

    def _new_cells(self, count: int, content: Table) -> list[Cell]:
        first, self._cells = self._cells, self._cells + count
        check_classical(self._cells)
        depth = len(self._conditions)
        return [Cell(f"c{i}", content, depth, self._budget) for i in range(first, self._cells)]


def _is_float(cell: Cell) -> bool:
    return isinstance(cell.content.values[0], float)


def _bit(word: Table, place: int) -> Table:
    return word.map(lambda found: bool(found >> place & 1))


def _copied_bits(node: Any, scope: Scope) -> list[Table] | None:
    """If `node` is just an unsigned register. Bit by bit, one of any width can be copied."""
    if isinstance(node, ast.Cast) and isinstance(node.type, ast.UintType):
        bits, zero = _copied_bits(node.argument, scope), zero_of(node.type, scope)
        return bits[: zero.width] if bits and isinstance(zero, Word) else None
    found = value(node, scope) if isinstance(node, ast.Identifier) else None
    if type(found) is list and all(isinstance(one, Cell) for one in found):
        return [cell.content for cell in found]
    return None
