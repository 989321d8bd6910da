"""The scalar operations of one cell. Each is made once, and what is known at compile time is worked out then."""

import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

BOOL = np.dtype(bool)
COMPARISONS = ("lt", "le", "gt", "ge", "eq", "ne")
MOST_OPERATIONS = 400_000  # more would take minutes to compile

_FOLDED: dict[str, Callable[..., Any]] = {
    **{name: getattr(operator, name) for name in (*COMPARISONS, "add", "sub", "mul", "neg", "abs", "xor")},
    **{"div": np.divide, "max": np.maximum, "min": np.minimum, "floor": np.floor, "ceil": np.ceil, "sqrt": np.sqrt},
    **{"and": operator.and_, "or": operator.or_, "not": np.invert},
}


class Unsupported(Exception):
    """The program needs something that this compiler lacks. Its text completes "the compiler lacks ..."."""


class Place(NamedTuple):
    """One row of one of a program's arrays."""

    array: str
    row: int


class Node(NamedTuple):
    """Beside JAX's own names, `op` may be `constant`, `input`, `fma`, `branch`, or `libm` with a function's name.

    A `branch` is a `select` whose true side is right in every lane, and whose false side is a short cut to the same.
    So the true side need not be worked out for a vector in which no lane takes it.
    """

    op: str
    dtype: np.dtype
    operands: tuple[int, ...] = ()
    detail: Any = None  # a constant's bytes, an input's place, or the function's name
    scope: int | None = None  # a branch works out again what it shares with the rest, or that would have to be kept


class Graph:
    """Nodes are known by their numbers, which rise from operands to results."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.daily: list[bool] = []  # whether a node may change from day to day
        self.known: dict[int, Any] = {}  # the constants' values
        self.abreast: dict[int, Sequence[int]] = {}  # nodes that are best worked out one right after the other
        self.scope: int | None = None  # the condition of the branch that is being made
        self._numbers: dict[Node, int] = {}

    def _number(self, node: Node, daily: bool) -> int:
        number = self._numbers.setdefault(node, len(self.nodes))
        if number == len(self.nodes):
            if number > MOST_OPERATIONS:
                raise Unsupported(f"room for a day of over {MOST_OPERATIONS:,} operations")
            self.nodes.append(node)
            self.daily.append(daily)
        return number

    def constant(self, value: Any, dtype: np.dtype) -> int:
        value = dtype.type(value)
        number = self._number(Node("constant", dtype, (), value.tobytes()), False)
        self.known[number] = value
        return number

    def input(self, place: Place, dtype: np.dtype, daily: bool) -> int:
        return self._number(Node("input", dtype, (), place), daily)

    def input_at(self, place: Place, dtype: np.dtype) -> int | None:
        return self._numbers.get(Node("input", dtype, (), place))

    def apply(self, op: str, dtype: np.dtype, *operands: int, detail: Any = None) -> int:
        """`dtype` is the result's."""
        known = [self.known.get(each) for each in operands]
        if any(each is not None for each in known):
            if (simpler := self._simplified(op, dtype, operands, known)) is not None:
                return simpler
        elif op == "convert" and self.nodes[operands[0]].dtype == dtype:
            return operands[0]
        if op in ("select", "branch") and operands[1] == operands[2]:
            return operands[1]
        if op == "add" and dtype.kind == "f":
            # Here, and not in LLVM, so that a result's rounding does not depend on which other results are wanted.
            for product, other in (operands[::-1], operands):
                if self.nodes[product].op == "mul" and self.daily[product]:
                    op, operands = "fma", (*self.nodes[product].operands, other)
                    break
        if op == "sub" and dtype.kind == "f" and self.nodes[operands[1]].op == "mul" and self.daily[operands[1]]:
            left, right = sorted(self.nodes[operands[1]].operands, key=self.daily.__getitem__)
            op, operands = "fma", (self.apply("neg", dtype, left), right, operands[0])
        daily = any(map(self.daily.__getitem__, operands))
        return self._number(Node(op, dtype, operands, detail, self.scope if daily else None), daily)

    def _simplified(self, op: str, dtype: np.dtype, operands: tuple[int, ...], known: list[Any]) -> int | None:
        if all(each is not None for each in known) and (op in _FOLDED or op == "convert"):
            with np.errstate(all="ignore"):
                return self.constant(known[0].astype(dtype) if op == "convert" else _FOLDED[op](*known), dtype)
        if op in ("select", "branch"):
            return None if known[0] is None else operands[1 if known[0] else 2]
        if op in ("add", "mul"):
            for value, own, other in zip(known, operands, operands[::-1], strict=True):
                if value == 0:  # also of an infinity, since such a zero is padding
                    return other if op == "add" else own
                if value == 1 and op == "mul":
                    return other
        return operands[0] if (op, known[-1]) in (("sub", 0), ("div", 1)) else None

    def given(self, condition: int, number: int) -> int:
        """A node's value in the lanes where `condition` holds."""
        node = self.nodes[number]
        return node.operands[1] if node.op == "branch" and node.operands[0] == condition else number
