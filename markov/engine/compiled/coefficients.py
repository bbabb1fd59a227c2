"""Evaluates each distinct formula once into the kernel's table."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from markov import limits
from markov.arrays import Floats, Mask
from markov.engine.compiled.arithmetic import Arithmetic, Home
from markov.engine.compiled.inspector import Inspector
from markov.engine.compiled.jit import compiled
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
    """The table has a column a draw, and a row for each constant, then for each cycle and varying one.

    Under those `rows`, and down to its `height`, lies the working of arithmetic.py. The last row is 1 while
    all that is the same for every draw stands in the table, and need not be written again.
    """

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
        self._homes: dict[Expr, list[Home]] = {}
        for coefficient, index in wired.coefficients.items():
            home = Home(index, 0 if index < wiring.constants else wiring.varying)
            self._homes.setdefault(coefficient.formula, []).append(home)
        bounds = np.array([(low - TOLERANCE, high + TOLERANCE) for _, low, high in wired.coefficients])
        self._bounds = np.clip(bounds, -_LARGEST, _LARGEST)

        nodes = walk(self._homes)
        self._fixed: dict[Expr, Any] = {}
        with np.errstate(all="ignore"):
            for node in nodes:
                if node.names <= self._clock.keys():
                    self._fixed[node] = compute(node, self._fixed, self._clock)
        sampled = [node for node in nodes if node not in self._fixed]
        first_homes = {formula: homes[0] for formula, homes in self._homes.items()}
        self._arithmetic = Arithmetic(sampled, first_homes, self.rows, self.cycles)
        self.height = self._arithmetic.rows + 1
        self._copies = [
            (homes[0].rows(self.cycles), other.rows(self.cycles))
            for formula, homes in self._homes.items()
            for other in homes[1:]
            if formula in self._arithmetic.nodes
        ]
        self._homes |= {node: [home] for node, home in self._arithmetic.inputs.items()}
        self._sampled = [node for node in sampled if node not in self._arithmetic.nodes]
        last_use = {node: node for node in self._sampled}
        last_use |= {argument: node for node in self._sampled for argument in node.arguments}
        self._spent: dict[Expr, list[Expr]] = {}
        for argument, node in last_use.items():
            self._spent.setdefault(node, []).append(argument)

    def new_table(self, width: int) -> Floats:
        return aligned(self.height, width)

    def _write_fixed(self, table: Floats) -> None:
        for formula, homes in self._homes.items():
            for home in homes if formula in self._fixed else ():
                table[home.rows(self.cycles)] = self._fixed[formula]

    @cached_property
    def always_zero(self) -> Mask:
        """By row of the table."""
        table = np.ones((self.height, 1))
        self._write_fixed(table)
        return np.asarray(table[: self.rows, 0] == 0)

    def fill(
        self, table: Floats, draws: Mapping[str, Floats], label: Callable[[int], str]
    ) -> dict[int, list[Problem]]:
        """Also says what is wrong with each impossible draw. `draws` has a value a column."""
        if not table[-1, 0]:
            self._write_fixed(table)
            table[-1] = 1
        known, variables = dict(self._fixed), {**self._clock, **draws}
        with np.errstate(all="ignore"):
            for node in self._sampled:
                known[node] = compute(node, known, variables)
                for home in self._homes.get(node, ()):
                    table[home.rows(self.cycles)] = known[node]
                for spent in self._spent.get(node, ()):
                    del known[spent]
        self._arithmetic.work_out(table)
        for original, copy in self._copies:
            table[copy] = table[original]
        filled, wrong = table[: self.rows], np.empty(self.rows, dtype=bool)
        if not _out_of_bounds(filled, self._bounds, self.wired.wiring.constants, wrong):
            return {}
        table[-1] = 0  # the inspector clears values, which the next draws may need
        return self._inspector.inspect(filled, wrong, variables, label)

    @cached_property
    def _inspector(self) -> Inspector:
        return Inspector(self.wired)


@compiled
def _out_of_bounds(table: Floats, bounds: Floats, constants: int, wrong: Mask) -> bool:
    """Marks the rows with a draw that is NaN or out of its coefficient's bounds."""
    any_wrong, coefficient = False, 0
    for row in range(len(table)):
        lowest, highest, inside = bounds[coefficient, 0], bounds[coefficient, 1], 0
        for draw in range(table.shape[1]):
            inside += (table[row, draw] >= lowest) & (table[row, draw] <= highest)
        wrong[row] = inside < table.shape[1]
        any_wrong |= wrong[row]
        coefficient = coefficient + 1 if coefficient + 1 < len(bounds) else constants
    return any_wrong
