"""The sums and products that end most formulas, in one compiled loop. It gives the same bits as numpy.

A screening model has thousands. numpy would take a call and a pass through memory for each.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from markov.arrays import Floats, Ints, integers
from markov.engine.compiled.jit import compiled
from markov.engine.compiled.wiring import varies
from markov.formulas.tree import Expr

_CODES = {"+": 0, "-": 1, "*": 2, "negate": 3}


class Home(NamedTuple):
    """Where a formula's values stand in the table: in cycle `c`, at row `first + c × stride`."""

    first: int
    stride: int

    def rows(self, cycles: int) -> slice:
        return slice(self.first, self.first + (cycles - 1) * self.stride + 1, self.stride or 1)


class Arithmetic:
    """Takes over those of the `nodes`, each listed after its arguments, that no other function waits for.

    The table has `rows` with these `homes` in them. It needs `self.rows`, with the `inputs` written too.
    """

    def __init__(self, nodes: Sequence[Expr], homes: Mapping[Expr, Home], rows: int, cycles: int) -> None:
        awaited: set[Expr] = set()
        for node in reversed(nodes):
            if node in awaited or node.op not in _CODES:
                awaited.update(node.arguments, [node])
        self.nodes = dict.fromkeys(node for node in nodes if node not in awaited)
        given = {argument: None for node in self.nodes for argument in node.arguments}
        inputs = [node for node in given if node not in self.nodes and node not in homes]
        if sum(map(varies, inputs)) * cycles > 2 * rows:  # too much to keep for all cycles at once
            self.nodes, inputs = {}, []
        self.inputs: dict[Expr, Home] = {}
        for node in inputs:
            self.inputs[node] = Home(rows, int(varies(node)))
            rows += cycles if varies(node) else 1
        passing = [node for node in self.nodes if node not in homes]  # each cycle writes over the last
        homes = {**homes, **self.inputs, **{node: Home(rows + at, 0) for at, node in enumerate(passing)}}
        self.rows, self._cycles = rows + len(passing), cycles
        programs: tuple[list[tuple[int, ...]], ...] = [], []
        for node in self.nodes:
            left, right = homes[node.arguments[0]], homes[node.arguments[-1]]
            programs[varies(node)].append((_CODES[node.op], *homes[node], *left, *right))
        self._once, self._each_cycle = (integers(program).reshape(-1, 7) for program in programs)

    def work_out(self, table: Floats) -> None:
        if self.nodes:
            _run(self._once, 1, table)
            _run(self._each_cycle, self._cycles, table)


@compiled
def _run(program: Ints, cycles: int, table: Floats) -> None:
    for cycle in range(cycles):
        for line in program:
            code, result = line[0], table[line[1] + cycle * line[2]]
            left, right = table[line[3] + cycle * line[4]], table[line[5] + cycle * line[6]]
            for at in range(len(result)):
                a, b = left[at], right[at]
                result[at] = a + b if code == 0 else a - b if code == 1 else a * b if code == 2 else -a
