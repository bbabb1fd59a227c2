"""The cells that hold probabilities, amounts and weights: each distinct formula once, when it is needed."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from functools import partial, reduce
from typing import Any

import numpy as np

from markov import limits
from markov.engine.compiled.wiring import varies
from markov.engine.timeline import START_SHARE, Timeline
from markov.exporter.lookup_sheets import LookupSheets
from markov.formulas.functions import COMPARISONS
from markov.formulas.spelling import FORGIVING, literal, on_sheet, spell
from markov.formulas.tree import LEAVES, ZERO, Expr, compute, walk
from markov.study.files.book import Book, lines_needed, put
from markov.study.files.sheet import column_letters

_TOP = 4
_CLOCK = {
    "cycle": "Cycle",
    "age": "Age",
    "time": "Years from the start",
    START_SHARE: "Share counted at the start",
}
_INLINE = 24  # the most operations in one cell
_ACROSS = 16_000  # columns of formulas on a sheet; Excel has 16,384


class Calculations:
    """What is the same in every cycle has a row of one sheet; what changes has a column of another.

    Where that is full, a further sheet begins.
    """

    def __init__(
        self,
        book: Book,
        suffix: str,
        timeline: Timeline,
        roots: Iterable[Expr],
        parameters: Mapping[str, tuple[str, float | str]],
        labels: dict[Expr, str],
        lookups: LookupSheets,
    ) -> None:
        """`parameters` has each live one's name in Excel and its value. `labels` says what formulas are."""
        self._book, self._parameters, self._labels, self._lookups = book, parameters, labels, lookups
        self._constants, self._cycles, self._suffix = book.sheet(f"Constants{suffix}"), list[Any](), suffix
        self._rows: dict[Expr, int] = {}
        self._columns: dict[Expr, tuple[Any, int]] = {}  # each with its sheet
        self._written: set[tuple[Expr, int]] = set()
        self._waiting: list[tuple[Expr, int]] = []
        self._clock = timeline.variables()
        variables = {**self._clock, **{name: value for name, (_, value) in parameters.items()}}
        nodes = walk(roots)
        uses = Counter(argument for node in nodes for argument in node.arguments)
        # These spell their arguments more than once.
        uses.update(
            argument for node in nodes if node.op in (*FORGIVING, "lookup") for argument in node.arguments
        )
        self._values: dict[Expr, Any] = {}
        sizes: dict[Expr, int] = {}
        with np.errstate(all="ignore"):
            for node in nodes:
                self._values[node] = self._with_zeros(node, compute(node, self._values, variables))
                size = 0 if node.op in LEAVES else 1 + sum(sizes[argument] for argument in node.arguments)
                apart = node in labels or node.op == "lookup" or size > (3 if uses[node] > 1 else _INLINE)
                apart |= node.op in ("MOD", "sum_before")
                sizes[node] = 0 if apart else size
        self._apart = {node for node, size in sizes.items() if size == 0 and node.op not in LEAVES}
        self._head_constants()
        self._add_cycles()

    def _with_zeros(self, node: Expr, value: Any) -> Any:
        """The engine drops what is multiplied by a parameter of 0 before it asks for its value."""
        arguments = [self._values[argument] for argument in node.arguments]
        if node.op in ("*", "AND"):
            return np.where(reduce(np.logical_or, [argument == 0 for argument in arguments]), 0.0, value)
        if node.op == "OR":
            return np.where(reduce(np.logical_or, [argument == 1 for argument in arguments]), 1.0, value)
        return value

    def _title(self, sheet: Any, title: str) -> None:
        note = "Probabilities, amounts and weights. Each distinct formula stands once, under its first use."
        put(sheet, 0, 0, title, self._book.style("title"))
        put(sheet, 1, 0, note, self._book.style("note"))

    def _head_constants(self) -> None:
        book, sheet = self._book, self._constants
        self._title(sheet, "What is the same in every cycle")
        sheet.set_column(0, 0, 100)
        sheet.set_column(1, 1, 20)
        for at, heading in enumerate(("What", "Value")):
            put(sheet, _TOP - 2, at, heading, book.style("header", align="right" if at else "left"))
        sheet.freeze_panes(_TOP - 1, 0)

    def _add_cycles(self) -> None:
        book, sheet = self._book, self._book.sheet(f"Cycles{self._suffix}")
        self._cycles.append(sheet)
        self._title(sheet, "What changes from cycle to cycle")
        for at, (name, heading) in enumerate(_CLOCK.items()):
            put(sheet, _TOP - 2, at, heading, book.style("header", align="right"))
            for row, value in enumerate(self._clock[name].tolist(), start=_TOP - 1):
                put(sheet, row, at, value, book.style("cell"))
        sheet.set_column(0, len(_CLOCK) - 1, 11)
        sheet.freeze_panes(_TOP - 1, 2)

    def _column(self, node: Expr) -> tuple[Any, int]:
        if node not in self._columns:
            page, at = divmod(len(self._columns), _ACROSS)
            if page == len(self._cycles):
                self._add_cycles()
            self._columns[node] = self._cycles[page], len(_CLOCK) + at
        return self._columns[node]

    def value(self, node: Expr, cycle: int) -> Any:
        """0 where it has none, since nobody is there."""
        return self._at(node, cycle) if self._is_sound(node, cycle) else 0.0

    def _at(self, node: Expr, cycle: int) -> Any:
        values = np.asarray(self._values[node])
        return (values[cycle] if values.ndim else values).item()

    def _is_sound(self, node: Expr, cycle: int) -> bool:
        return isinstance(value := self._at(node, cycle), str) or math.isfinite(value)

    def address(self, node: Expr, cycle: int, here: Any = None) -> str:
        """How a formula on the sheet `here` refers to this node."""
        if node.op in ("number", "text"):
            return (
                f"({literal(node.value)})" if node.op == "number" and node.value < 0 else literal(node.value)
            )
        if node.op == "name" and node.value in self._parameters:
            return self._parameters[node.value][0]
        if node.op == "name":
            sheet, cell = (
                self._cycles[0],
                f"${column_letters(list(_CLOCK).index(node.value) + 1)}{_TOP + cycle}",
            )
        elif varies(node):
            sheet, column = self._column(node)
            cell = f"{column_letters(column + 1)}{_TOP + cycle}"
        else:
            sheet, cell, cycle = (
                self._constants,
                f"$B${_TOP + self._rows.setdefault(node, len(self._rows))}",
                0,
            )
        if node.op != "name" and (node, cycle) not in self._written:
            self._written.add((node, cycle))
            self._waiting.append((node, cycle))
        return cell if sheet is here else on_sheet(sheet.name, cell)

    def finish(self) -> None:
        """Writes every cell that has been referred to, and those that they refer to."""
        style = self._book.style("cell", num_format="#,##0.0#######")
        while self._waiting:
            node, cycle = self._waiting.pop()
            sheet, column = self._columns[node] if varies(node) else (self._constants, 1)
            row = _TOP - 1 + (cycle if varies(node) else self._rows[node])
            formula = f"={self._spell(node, cycle, sheet)}"
            sheet.write_formula(row, column, formula, style, self.value(node, cycle))
        for node, row in self._rows.items():
            put(
                self._constants,
                _TOP - 1 + row,
                0,
                self._label(node),
                self._book.style("cell", text_wrap=True),
            )
            self._constants.set_row(_TOP - 1 + row, 15 * lines_needed(self._label(node), 100))
        for sheet in self._cycles:
            labels = [self._label(node) for node, (its, _) in self._columns.items() if its is sheet]
            for column, text in enumerate(labels, start=len(_CLOCK)):
                put(sheet, _TOP - 2, column, text, self._book.style("header", align="right"))
            sheet.set_column(len(_CLOCK), len(_CLOCK) + len(labels), 20)
            sheet.set_row(_TOP - 2, 15 * max([3, *(lines_needed(text, 18) for text in labels)]) + 4)

    def _spell(self, root: Expr, cycle: int, sheet: Any) -> str:
        """A part with no value gets no cell, which would show an error. It stands where it is dropped."""
        if root.op == "sum_before":
            earlier = (self.address(node, cycle - 1, sheet) for node in (root, root.arguments[0]))
            return "+".join(earlier) if cycle else "0"

        def cell(node: Expr, room: list[int]) -> str | None:
            if self._is_sound(node, cycle):
                return self.address(node, cycle, sheet) if node in self._apart or node.op == "name" else None
            room[0] -= 1
            return None if room[0] > 0 else "NA()"

        def guard(node: Expr, text: str, part: Callable[[Expr], str]) -> str | None:
            if not self._is_sound(node, cycle):
                return f"IFERROR({text},0)" if node is root else None
            values = [self._at(argument, cycle) for argument in node.arguments]
            if node.op in ("^", "POWER") and values[0] == 0 and node.arguments[1].op != "number":
                return f"IF({part(node.arguments[1])}=0,1,{text})"  # Excel has no 0^0
            if node.op in ("IF", "IFERROR") or all(
                self._is_sound(argument, cycle) for argument in node.arguments
            ):
                return None
            if node.op == "*":  # so that it fails, as it should, once the switch is on
                return f"IF({part(node.arguments[values.index(0)])}=0,0,{text})"
            return (
                f"IFERROR({text},{literal(self._at(node, cycle))})"  # a limit, such as EXP of minus infinity
            )

        for room in (20, 5, 0):
            text = spell(root, partial(cell, room=[room]), self._lookups.formula, self._is_exact, guard)
            if len(text) < limits.FORMULA_LENGTH:
                break
        return text

    def _is_exact(self, node: Expr) -> bool:
        """Texts, and whole numbers that were not calculated, need no forgiving."""
        values = [np.asarray(self._values[argument]) for argument in node.arguments]
        if any(value.dtype.kind == "U" for value in values) or (
            node.op in COMPARISONS and ZERO in node.arguments
        ):
            return True
        return all(argument.op in LEAVES for argument in node.arguments) and not any(
            (value % 1).any() for value in values
        )

    def _label(self, node: Expr) -> str:
        return self._labels.get(node) or (
            f"From {node.value.name}" if node.op == "lookup" else "Part of later formulas"
        )
