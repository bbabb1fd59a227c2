"""Turns each formula of a study's tables that refers to cells into a formula over parameters."""

import itertools
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial

from markov.errors import FormulaError, TooLarge
from markov.formulas.grids import Grid, Value
from markov.formulas.parser import NAME, REFERENCE, check_length, parse
from markov.formulas.tree import ONE, ZERO, Expr, apply, constant, name, number, substitute, walk
from markov.study.files.sheet import (
    ExcelFormula,
    Live,
    Position,
    Sheet,
    Unreadable,
    as_text,
    key,
    refers_to_cells,
)
from markov.study.kind import Kind
from markov.study.references.addresses import Addresses
from markov.study.references.frozen import Frozen
from markov.study.tables.cells import Reader, read_value
from markov.study.tables.frames import FORMULAS, Frame, Row, columns_of, frame_of
from markov.study.tables.schema import Column

Spot = tuple[Sheet, Position]
_FOR_THE_READER = ("description", "source", "basis", "unit", "text", "reason")
_TRUTH = {"TRUE": ONE, "FALSE": ZERO}


class _Waiting(Exception):
    """For cells that have yet to be worked out. A chain of any length then needs no recursion."""


class Follower:
    def __init__(self, sheets: Mapping[str, Sheet], kind: Kind, reader: Reader) -> None:
        self._reader, self.frozen = reader, list[Frozen]()
        self._done: dict[Spot, Expr | Unreadable | None] = {}
        self._reach: dict[Spot, frozenset[str]] = {}
        self._frames = {sheet: (frame, columns) for sheet, frame, columns in _tables(sheets, kind)}
        self.addresses = addresses_of(sheets, kind)

    def follow_tables(self, names: Collection[str], *, but: bool = False) -> None:
        for sheet, (frame, columns) in self._frames.items():
            if (key(sheet.name) in names) != but:
                for row, (at, column) in itertools.product(frame.body, columns.items()):
                    if column.name not in _FOR_THE_READER and at in sheet.rows[row]:
                        self._follow(sheet, (row, at), live=column.kind in (*FORMULAS, "raw"))

    def follow_figures(self, sheet: Sheet, *, live: bool) -> None:
        for row, cells in sheet.rows.items():
            for at in cells:
                self._follow(sheet, (row, at), live=live)

    def _follow(self, sheet: Sheet, position: Position, *, live: bool) -> None:
        """Puts in the cell its value; or where it may be `live`, its formula over parameters."""
        raw, saved = sheet.rows[position[0]][position[1]], sheet.formulas.get(position)
        if not saved and not (live and isinstance(raw, str) and refers_to_cells(raw)):
            return
        value = self._work_out((sheet, position))
        if isinstance(value, Expr) and value.op not in ("number", "text"):
            if (
                not value.names
                and saved
                and isinstance(saved.saved, Unreadable)
                and saved.saved.text[:1] == "#"
            ):
                value = saved.saved
            elif not live:
                value = self._freeze((sheet, position), "This cell takes one fixed value.", value.names)
        if isinstance(value, Expr) and value.op not in ("number", "text"):
            raw = Live(self._spelled((sheet, position)))
            raw.formula = value
        else:
            raw = value.value if isinstance(value, Expr) else value or ""
            if not saved:  # so that a copy keeps the formula
                sheet.formulas[position] = ExcelFormula(f"={self._spelled((sheet, position))}", None)
        sheet.rows[position[0]][position[1]] = raw

    def _work_out(self, first: Spot) -> Expr | Unreadable | None:
        stack, path = [first], dict[Spot, None]()
        while stack:
            spot = stack[-1]
            path[spot] = None
            try:
                if spot not in self._done:
                    self._done[spot] = self._content(spot)
                del path[stack.pop()]
            except _Waiting as waiting:
                if back := next((other for other in waiting.args if other in path), None):
                    circle = [*list(path)[list(path).index(back) :], back]
                    cause = " uses ".join(str(sheet.place(*position)) for sheet, position in circle)
                    self._done[spot] = Unreadable(
                        "", f"These cells refer in a circle: {cause}.", "Give one a number."
                    )
                else:
                    stack += waiting.args
        return self._done[first]

    def _spelled(self, spot: Spot) -> str:
        sheet, (row, column) = spot
        if formula := sheet.formulas.get((row, column)):
            return self.addresses.spelled(formula.text, sheet, row)
        return as_text(sheet.rows[row][column]).removeprefix("=")

    def _is_formula(self, spot: Spot) -> bool:
        sheet, (row, at) = spot
        raw, (frame, columns) = sheet.rows.get(row, {}).get(at), self._frames.get(sheet, (None, {}))
        typed = frame and row > frame.header and at in columns and columns[at].kind in (*FORMULAS, "raw")
        return (row, at) in sheet.formulas or (isinstance(raw, str) and bool(typed or raw.startswith("=")))

    def _content(self, spot: Spot) -> Expr | Unreadable | None:
        sheet, (row, column) = spot
        saved, reach, faults = sheet.formulas.get((row, column)), set[str](), list[Unreadable]()
        try:
            if saved:
                check_length(saved.text)
            elif isinstance(typed := read_value(sheet.rows[row][column], sheet.decimal), float):
                return number(typed)
            spelled = self._spelled(spot)
            self._await(spelled, reach)
            refer = partial(self._cells, faults=faults)
            formula = parse(
                spelled,
                self._reader.lookups,
                refer=refer,
                by_excel=bool(saved) or sheet.rows[row][column] == f"={spelled}",
            )
        except FormulaError as error:
            if not saved or isinstance(error, TooLarge):
                return Unreadable("", error.cause, error.remedy)
            cause = f"It uses {error.unknown.upper()}." if error.unknown else error.cause
            return self._freeze(spot, cause, frozenset(reach | self._aimed_at(spot)))
        self._reach[spot] = frozenset(reach | formula.names)
        if faults and any(node.op == "no_such_value" for node in walk([formula])):
            return faults[0]
        frame = self._frames.get(sheet, (None, {}))[0]
        owner = frame and self.addresses.parameters.get((sheet, (row, frame.columns.get("value", 0))))
        return substitute(formula, value=name(owner)) if owner and not saved else formula

    def _await(self, spelled: str, reach: set[str]) -> None:
        """Until every cell that it refers to is worked out. Notes the inputs that lie behind them."""
        bare, waiting = re.sub(r'"[^"]*"', "", spelled), []
        reach |= self.addresses.known.intersection(re.findall(NAME, re.sub(REFERENCE, "", bare).casefold()))
        for reference in re.findall(rf"(?<![\]\w]){REFERENCE}", bare):
            with suppress(FormulaError):
                area = self.addresses.area(reference)
                for spot in (
                    (area.sheet, position) for position in area.positions if position[0] in area.sheet.rows
                ):
                    area.sheet.referred.add(spot[1])
                    if spot in self.addresses.parameters:
                        reach.add(self.addresses.parameters[spot].casefold())
                    elif spot in self._done:
                        reach |= self._reach.get(spot, frozenset())
                    elif self._is_formula(spot):
                        waiting.append(spot)
        if waiting:
            raise _Waiting(*waiting)

    def _cells(self, reference: str, faults: list[Unreadable]) -> Value:
        area = self.addresses.area(reference)
        alone = len(area.rows) == len(area.columns) == 1

        def cell(position: Position) -> Expr | None:
            spot, place = (area.sheet, position), area.sheet.place(*position)
            if parameter := self.addresses.parameters.get(spot):
                return name(parameter)
            raw = (
                self._done[spot]
                if spot in self._done
                else area.sheet.rows.get(position[0], {}).get(position[1])
            )
            if isinstance(raw, str) and raw not in _TRUTH and (alone or area.sheet.delimiter):
                try:  # in a range, Excel takes no text for a number
                    raw = read_value(raw, area.sheet.decimal)
                except FormulaError as error:
                    raw = Unreadable("", error.cause, error.remedy)
            if isinstance(raw, Unreadable):
                faults.append(
                    replace(raw, cause=raw.cause if "!" in raw.cause else f"It uses {place}. {raw.cause}")
                )
                return apply("no_such_value", 0)
            return raw if raw is None else _TRUTH.get(str(raw)) or constant(raw)

        return Grid(tuple(tuple(cell((row, column)) for column in area.columns) for row in area.rows))

    def _aimed_at(self, spot: Spot) -> set[str]:
        """The inputs behind the cells that INDIRECT or OFFSET lead to; all, where that cannot be told."""
        reach, (sheet, (row, _)) = set[str](), spot
        formula = sheet.formulas[spot[1]].text
        calls = re.findall(r"(?i)\b(?:INDIRECT|OFFSET)\(", formula)
        literal = re.findall(r'(?i)\bINDIRECT\("([^"]*)"\)', formula)
        shifted = re.findall(r"(?i)\bOFFSET\(([^,()]+), *(-?[0-9]+), *(-?[0-9]+)\)", formula)
        if len(literal) + len(shifted) < len(calls):
            return set(self.addresses.known)
        with suppress(FormulaError):
            for anchor, down, across in shifted:
                literal.append(self.addresses.shifted(anchor, sheet, int(down), int(across)))
            for target in literal:
                self._await(f"({self.addresses.spelled(target, sheet, row)})", reach)
        return reach

    def _freeze(self, spot: Spot, cause: str, names: frozenset[str]) -> Expr | Unreadable | None:
        sheet, position = spot
        saved, self._reach[spot] = sheet.formulas[position].saved, names
        if isinstance(saved, Unreadable):
            return replace(saved, cause=f"{saved.cause} {cause}") if saved.text[:1] != "#" else saved
        self.frozen.append(Frozen(sheet.place(*position), cause, names))
        return None if saved is None else _TRUTH.get(str(saved)) or constant(saved)


def _tables(sheets: Mapping[str, Sheet], kind: Kind) -> Iterator[tuple[Sheet, Frame, dict[int, Column]]]:
    for spec in kind.tables.values():
        if (sheet := sheets.get(key(spec.name))) and (frame := frame_of(spec, sheet, Reader())):
            columns = columns_of(spec, frame)
            yield (
                sheet,
                frame,
                {at: columns[heading] for heading, at in frame.columns.items() if heading in columns},
            )


def addresses_of(sheets: Mapping[str, Sheet], kind: Kind) -> Addresses:
    parameters, holders = (
        {},
        {table: sheets[table] for table in ("settings", "parameters") if table in sheets},
    )
    for sheet, frame, _ in _tables(holders, kind):
        for row in frame.body:
            typed = Row(frame, row).text("name")
            if re.fullmatch(NAME, given := key(typed) if key(typed) in kind.settings else typed):
                parameters[sheet, (row, frame.columns["value"])] = given
    return Addresses(sheets, parameters)
