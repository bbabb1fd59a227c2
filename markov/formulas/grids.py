"""Ranges of cells, and Excel's functions that search them. What they give is an ordinary formula."""

import functools
import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from markov.errors import FormulaError
from markov.formulas.functions import nudged
from markov.formulas.lookup import Key, Lookup
from markov.formulas.tree import ZERO, Expr, apply, look_up, number, product, text, total

Cell = Expr | None  # None if it is empty
MISSING = apply("no_match", 0)
_FEW = 6  # a longer run of plain values becomes a look-up table, in place of a chain of IFs


@dataclass(frozen=True)
class Grid:
    rows: tuple[tuple[Cell, ...], ...]

    @property
    def cells(self) -> list[Cell]:
        return [cell for row in self.rows for cell in row]

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.rows[0])

    @property
    def turned(self) -> "Grid":
        return Grid(tuple(zip(*self.rows, strict=True)))

    @property
    def line(self) -> list[Cell]:
        if min(self.shape) > 1:
            raise FormulaError("One row or one column is needed here.", "Narrow the range.")
        return self.cells


Value = Expr | Grid


def as_grid(value: Value) -> Grid:
    return value if isinstance(value, Grid) else Grid(((value,),))


def single(value: Value) -> Expr:
    if isinstance(value, Grid) and value.shape != (1, 1):
        raise FormulaError("A range stands where one value is needed.", "Name one cell, or use INDEX or SUM.")
    return as_grid(value).rows[0][0] or ZERO


def cell_by_cell(function: Callable[..., Expr], *values: Value) -> Value:
    """As an array formula does it."""
    shapes = [value.shape for value in values if isinstance(value, Grid) and value.shape != (1, 1)]
    if not shapes:
        return function(*map(single, values))
    height, width = map(max, zip(*shapes, strict=True))
    if any(rows not in (1, height) or columns not in (1, width) for rows, columns in shapes):
        raise FormulaError("The ranges differ in size.", "Make them alike.")
    grids = [as_grid(value) for value in values]

    def at(row: int, column: int) -> Expr:
        cells = [grid.rows[row % grid.shape[0]][column % grid.shape[1]] for grid in grids]
        blank = text("") if any(cell and cell.is_text for cell in cells[:2]) and len(cells) == 2 else ZERO
        try:
            return function(*(cell or blank for cell in cells))
        except FormulaError:
            return MISSING

    return Grid(tuple(tuple(at(row, column) for column in range(width)) for row in range(height)))


def blanks_of(grid: Grid) -> Grid:
    """1 where a cell equals "", and else 0."""

    def blank(cell: Cell) -> Expr:
        return apply("=", cell, text("")) if cell and cell.is_text else number(cell is None)

    return Grid(tuple(tuple(map(blank, row)) for row in grid.rows))


def numbers(values: Iterable[Value]) -> list[Expr]:
    """What SUM and its like take: of a range, neither empty cells nor text."""
    return [
        cell
        for value in values
        for cell in as_grid(value).cells
        if cell and not (isinstance(value, Grid) and cell.is_text)
    ]


def choose(position: Expr, cells: Sequence[Cell]) -> Expr:
    """The cell at this position, from 1."""
    if position.op == "number":
        at = int(nudged(position.value))
        return (cells[at - 1] or ZERO) if 1 <= at <= len(cells) else MISSING
    texts = [bool(cell and cell.is_text) for cell in cells]
    otherwise = text("#N/A") if sum(texts[1:]) > len(cells[1:]) / 2 or all(texts) else MISSING
    options = [
        (cell or ZERO) if is_text == otherwise.is_text else otherwise
        for cell, is_text in zip(cells, texts, strict=True)
    ]
    if len(cells) > _FEW and all(option.op == "number" or option is MISSING for option in options):
        starts = tuple(range(1, len(cells) + 1))
        values = tuple(math.inf if option is MISSING else option.value for option in options)
        return _table(Key("position", (), starts, tuple(start + 1 for start in starts)), values, position)
    whole = apply("INT", position)
    for at, option in reversed(list(enumerate(options, start=1))):
        otherwise = apply("IF", apply("=", whole, at), option, otherwise)
    return otherwise


def _table(key: Key, values: tuple[float, ...], argument: Expr) -> Expr:
    return look_up(_interned(key.name, key.starts, key.ends, values), [argument, text("value")])


@lru_cache(maxsize=256)
def _interned(
    name: str, starts: tuple[float, ...], ends: tuple[float, ...], values: tuple[float, ...]
) -> Lookup:
    keys = Key(name, (), starts, ends), Key("column", ("value",))
    return Lookup("range", keys, np.where(np.isinf(values), np.nan, values)[:, None], in_formula=True)


def match(key: Expr, cells: Sequence[Cell], sign: str, *, last: bool, patterns: bool = False) -> Expr:
    """The position of the first or the last cell that stands in this relation to the key."""
    filled = [(at, cell) for at, cell in enumerate(cells, start=1) if cell]
    by_text = key.is_text or (
        key.op in ("name", "IF") and sum(cell.is_text for _, cell in filled) > len(filled) / 2
    )
    filled = [(at, cell) for at, cell in filled if cell.is_text == by_text]
    if patterns and key.op == "text" and re.search("[*?~]", key.value):
        wild = {"*": ".*", "?": "."}
        pattern = "".join(wild.get(part) or re.escape(part[-1]) for part in re.findall("~.|.", key.value))
        hits = (at for at, cell in filled if cell.op == "text" and re.fullmatch(pattern, cell.value, re.I))
        return next(map(number, hits), MISSING)
    starts = tuple(cell.value for _, cell in filled if cell.op == "number")
    if (
        key.op != "number"
        and len(starts) == len(filled) > _FEW
        and sign != ">="
        and starts == tuple(sorted(set(starts)))
    ):
        ends = (
            (*starts[1:], math.inf)
            if sign == "<="
            else tuple(start + 3e-12 * abs(start) + 1e-300 for start in starts)
        )
        if last or sign == "=":
            return _table(Key("key", (), starts, ends), tuple(float(at) for at, _ in filled), key)
    position = MISSING
    for at, cell in filled if last else reversed(filled):
        position = apply("IF", apply(sign, cell, key), at, position)
    return position


def _mode(value: Value | None, default: float, allowed: Sequence[float] = ()) -> float:
    mode = number(default) if value is None else single(value)
    if mode.op != "number" or (allowed and mode.value not in allowed):
        raise FormulaError(
            "This way of matching is not supported.", "Give it as a plain number, such as 0 or 1."
        )
    return float(mode.value)


def _match(key: Expr, among: Value, kind: Value | None = None) -> Expr:
    sign = {0: "=", 1: "<=", -1: ">="}[int(np.sign(_mode(kind, 1)))]
    return match(key, as_grid(among).line, sign, last=sign != "=", patterns=sign == "=")


def _index(among: Value, row: Value | None, column: Value | None = None) -> Value:
    grid, down, across = as_grid(among), single(row or ZERO), single(column or ZERO)
    if column is None and grid.shape[0] == 1:
        down, across = ZERO, down
    if (
        down is not ZERO and across is not ZERO and across.op == "number"
    ):  # so that no other column is looked at
        return choose(down, [choose(across, cells) if any(cells) else None for cells in grid.rows])
    if down is not ZERO:
        grid = Grid((tuple(choose(down, cells) for cells in grid.turned.rows),))
    if across is not ZERO:
        grid = Grid(tuple((choose(across, cells),) for cells in grid.rows))
    return single(grid) if grid.shape == (1, 1) else grid


def _vlookup(key: Expr, among: Value, column: Value, nearest: Value | None = None) -> Expr:
    keys = as_grid(among).turned.rows[0]
    position = _match(key, Grid((keys,)), number(_mode(nearest, 1) != 0))
    return MISSING if single(column) is ZERO else single(_index(among, position, column))


def _xlookup(
    key: Expr,
    among: Value,
    results: Value,
    otherwise: Value | None = None,
    kind: Value | None = None,
    order: Value | None = None,
) -> Expr:
    keys, values = as_grid(among).line, as_grid(results).line
    mode, last = _mode(kind, 0, (0, -1, 1, 2)), _mode(order, 1, (1, -1, 2, -2)) == -1
    if len(keys) != len(values):
        raise FormulaError("The ranges differ in size.", "Make them alike.")
    if abs(mode) == 1:  # the next smaller or larger, wherever it stands
        fixed = [(cell.value, at) for at, cell in enumerate(keys) if cell and cell.op == "number"]
        if any(cell and cell.op not in ("number", "text") for cell in keys) or not fixed:
            raise FormulaError(
                "The nearest match needs plain numbers to search.", "Use MATCH on sorted keys."
            )
        ranked = [
            at for _, at in sorted(fixed, key=lambda pair: (-mode * pair[0], pair[1] if last else -pair[1]))
        ]
        keys, values, last = [keys[at] for at in ranked], [values[at] for at in ranked], True
    position = match(key, keys, {-1: "<=", 1: ">="}.get(int(mode), "="), last=last, patterns=mode == 2)
    value = choose(position, values)
    return (
        value if otherwise is None else apply("IF", apply("IFERROR", position, 0), value, single(otherwise))
    )


def _sumproduct(*values: Value) -> Expr:
    grids = [as_grid(value) for value in values]
    if len({grid.shape for grid in grids}) > 1:
        raise FormulaError("The ranges differ in size.", "Make them alike.")
    terms = zip(*(grid.cells for grid in grids), strict=True)
    return total(product(cell if cell and not cell.is_text else ZERO for cell in cells) for cells in terms)


def _keyed(function: Callable[..., Expr]) -> Callable[..., Value]:
    """Its first argument may be a range, with a result for each cell."""

    @functools.wraps(function)
    def for_each_key(key: Value, *rest: Any) -> Value:
        return cell_by_cell(lambda one: function(one, *rest), key)

    return for_each_key


SEARCHES: dict[str, Callable[..., Value]] = {
    "INDEX": _index,
    "MATCH": _keyed(_match),
    "VLOOKUP": _keyed(_vlookup),
    "HLOOKUP": _keyed(
        lambda key, among, row, nearest=None: _vlookup(key, as_grid(among).turned, row, nearest)
    ),
    "XLOOKUP": _keyed(_xlookup),
    "SUMPRODUCT": _sumproduct,
    "TRANSPOSE": lambda among: as_grid(among).turned,
}
