"""Finds Excel formulas over a value that an analysis varies: their saved results will not follow it."""

import re
from collections.abc import Iterator

from markov.errors import Problem
from markov.study.files.sheet import Sheet, key
from markov.study.study import Study

Cell = tuple[Sheet, int, int]
_REFERENCE = re.compile(
    r"(?<![\w.])(?:'((?:[^']|'')+)'!|([\w.]+)!)?(\$?[A-Z]{1,3}\$?[0-9]+(?::\$?[A-Z]{1,3}\$?[0-9]+)?"
    r"|\$?[A-Z]{1,3}:\$?[A-Z]{1,3})(?![\w(])"
)
_FIXED_ANYWAY = ("low", "high", "sd", "fit_low", "fit_high", "description", "source")


def stale_formulas(study: Study) -> Iterator[Problem]:
    if not any(sheet.formulas for sheet in study.sheets.values()):
        return
    changed = {row.text("name").casefold() for row in study.rows("Scenarios")}
    changed |= study.set_names
    tainted: dict[Cell, str] = {}
    for name, given in study.inputs.items():
        row = given.row
        if row and (
            name in changed or given.changed_by or any(map(row.given, ("low", "distribution", "fit_low")))
        ):
            tainted[row.frame.sheet, row.number, row.frame.columns["value"]] = given.name
    areas = {
        (sheet, *at): list(_areas(formula, sheet, study))
        for sheet in study.sheets.values()
        for at, formula in sheet.formulas.items()
    }
    stale: dict[Cell, str] = {}
    fresh = dict(tainted)
    for _ in range(20):  # formulas over formulas
        fresh = {
            cell: name
            for cell, referred in areas.items()
            if cell not in stale
            for sheet, rows, columns in referred
            for (owner, row, column), name in list(fresh.items())[:2000]
            if owner is sheet and row in rows and column in columns
        }
        stale |= fresh
    read = {
        (row.frame.sheet, row.number, row.frame.columns[column])
        for table, rows in study.tables.items()
        for row in rows
        for column in row.values
        if column not in _FIXED_ANYWAY and table not in ("Scenarios", "About")
    }
    for cell, name in stale.items():
        if cell in read or cell[0].name.casefold() in study.lookups:
            cause = f"This Excel formula refers to {name}, and will not follow it when an analysis varies it."
            remedy = f"Write it as text, without the =, using the name {name}."
            yield Problem(cell[0].place(*cell[1:]), cause, remedy)


def _areas(formula: str, home: Sheet, study: Study) -> Iterator[tuple[Sheet, range, range]]:
    from openpyxl.utils import range_boundaries

    for quoted, bare, area in _REFERENCE.findall(re.sub(r'"[^"]*"', "", formula)):
        sheet = study.sheets.get(key(quoted or bare)) if quoted or bare else home
        left, top, right, bottom = range_boundaries(area.replace("$", ""))
        if sheet:
            yield sheet, range(top or 1, (bottom or 2**20) + 1), range(left, right + 1)
