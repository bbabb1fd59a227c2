"""Evaluates each distinct formula once into the kernel's table."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from markov import limits
from markov.arrays import Floats, Mask
from markov.engine.compiled.inspector import Inspector
from markov.engine.compiled.kernel import out_of_bounds
from markov.engine.compiled.wiring import TOLERANCE, WiredModel
from markov.errors import Problem, refuse
from markov.formulas.tree import Expr, compute, walk

_LARGEST = float(np.finfo(float).max)


def aligned(rows: int, width: int) -> Floats:
    """An array of zeros that starts on a cache line."""
    buffer = np.zeros(rows * width + 8)
    start = -buffer.ctypes.data % 64 // 8
    return buffer[start : start + rows * width].reshape(rows, width)


class Coefficients:
    """The table has a column a draw, and a row for each constant, then for each cycle and varying one."""

    def __init__(self, wired: WiredModel) -> None:
        self.wired, wiring = wired, wired.wiring
        self.cycles = wired.model.timeline.length
        self.rows = wiring.constants + self.cycles * wiring.varying
        if self.rows > limits.COEFFICIENTS:
            raise refuse(
                "Settings",
                f"The model needs {self.rows:,} probabilities and amounts; "
                f"the limit is {limits.COEFFICIENTS:,}.",
                "Use longer cycles, a shorter horizon or shallower tunnels.",
            )
        self._clock = {key: value[:, None] for key, value in wired.model.timeline.variables().items()}
        self._indices: dict[Expr, list[int]] = {}
        for coefficient, index in wired.coefficients.items():
            self._indices.setdefault(coefficient.formula, []).append(index)
        bounds = np.array([(low - TOLERANCE, high + TOLERANCE) for _, low, high in wired.coefficients])
        self._bounds = np.clip(bounds, -_LARGEST, _LARGEST)

        nodes = walk(self._indices)
        self._fixed: dict[Expr, Any] = {}
        with np.errstate(all="ignore"):
            for node in nodes:
                if node.names <= self._clock.keys():
                    self._fixed[node] = compute(node, self._fixed, self._clock)
        self._sampled = [node for node in nodes if node not in self._fixed]
        last_use = {node: node for node in self._sampled}
        last_use |= {argument: node for node in self._sampled for argument in node.arguments}
        self._spent: dict[Expr, list[Expr]] = {}
        for argument, node in last_use.items():
            self._spent.setdefault(node, []).append(argument)

    def view(self, table: Floats, index: int) -> Floats:
        """One coefficient, as cycles (or one row) × draws."""
        wiring = self.wired.wiring
        return table[index : index + 1] if index < wiring.constants else table[index :: wiring.varying]

    def new_table(self, width: int) -> Floats:
        """A table with everything in it that is the same for all draws."""
        table = aligned(self.rows, width)
        self._write_fixed(table)
        return table

    def _write_fixed(self, table: Floats) -> None:
        for formula, indices in self._indices.items():
            for index in indices if formula in self._fixed else ():
                self.view(table, index)[:] = self._fixed[formula]

    @cached_property
    def always_zero(self) -> Mask:
        """By row of the table."""
        table = np.ones((self.rows, 1))
        self._write_fixed(table)
        return np.asarray(table[:, 0] == 0)

    def fill(
        self, table: Floats, draws: Mapping[str, Floats], label: Callable[[int], str]
    ) -> dict[int, list[Problem]]:
        """Writes the rest, and says what is wrong with each impossible draw. `draws` has a value a column."""
        known, variables = dict(self._fixed), {**self._clock, **draws}
        with np.errstate(all="ignore"):
            for node in self._sampled:
                known[node] = compute(node, known, variables)
                for index in self._indices.get(node, ()):
                    self.view(table, index)[:] = known[node]
                for spent in self._spent.get(node, ()):
                    del known[spent]
        wrong = np.empty(self.rows, dtype=bool)
        if not out_of_bounds(table, self._bounds, self.wired.wiring.constants, wrong):
            return {}
        return self._inspector.inspect(table, wrong, {**self._clock, **draws}, label)

    @cached_property
    def _inspector(self) -> Inspector:
        return Inspector(self.wired)
