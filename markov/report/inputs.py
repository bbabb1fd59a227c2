"""The inputs that a result came from, with their sources and basis, and its provenance."""

import datetime

import xarray as xr

from markov.report.document import CAUTION, GENERAL, Column, Page, Table, Text
from markov.study.inputs import Input
from markov.study.study import Study
from markov.study.tables.cells import plain
from markov.study.tables.frames import Row

_ELSEWHERE = ("About", "Settings", "Parameters", "Scenarios")
_TOO_LONG = ("Targets", "Covariance", "Fitted to", "Risk groups", "Histories")
_PROVENANCE = {
    name: name.title() for name in ("analysis", "study", "scenarios", "overrides", "draws", "sampling")
}
_PROVENANCE |= {
    "seed": "Seed",
    "version": "Version of markov-workbench",
    "inputs_sha256": "SHA-256 of the inputs",
}


def input_pages(study: Study, result: xr.Dataset) -> list[Page]:
    tables = [
        _as_typed(name, study.rows(name))
        for name in study.kind.tables
        if study.rows(name) and name not in _ELSEWHERE + _TOO_LONG
    ]
    about = {str(row["item"]).capitalize(): row.text("text") for row in study.rows("About")}
    about.pop("How to edit", None)  # from a workbook of format 1
    about |= {
        text: str(result.attrs[name]) or "None" for name, text in _PROVENANCE.items() if name in result.attrs
    }
    about["Written"] = datetime.datetime.now().astimezone().strftime("%Y-%m-%d %H:%M %Z")
    return [
        Page("Inputs", [_inputs(study)]),
        Page("Model tables", [Text("The model's tables, as typed", "title"), *tables]),
        Page(
            "About",
            [Table("About this result", [Column("Item", list(about)), Column("", list(about.values()))])],
        ),
    ]


def origin(study: Study, given: Input, column: str) -> str:
    """A changed value has the source of whatever changed it."""
    if not given.changed_by:
        return given.text(column) if given.row else "Default" * (column == "source")
    rows = [row for row in study.rows("Scenarios") if row.place("value") == given.place]
    if column == "basis":
        return rows[0].text(column) if rows else "assumed"
    return f"Set by {given.changed_by}. {rows[0].text(column) if rows else ''}".strip()


def _inputs(study: Study) -> Table:
    inputs = [
        given
        for given in study.inputs.values()
        if given.formula is not None and (given.row or given.changed_by)
        if not study.kind.drawn or given.name in ("willingness_to_pay", "cohort_size")
    ]
    values = [study.scope[given.name.casefold()] for given in inputs]

    def cells(column: str) -> list[float | str]:
        if column == "unit":
            return [given.text(column) for given in inputs]
        return [plain(given.text(column), given.row.frame.sheet) if given.row else "" for given in inputs]

    used = [value.value if value.op in ("number", "text") else "varies" for value in values]
    typed = [
        given.typed if given.formula and given.formula.op not in ("number", "text") else ""
        for given in inputs
    ]
    columns = [Column("Name", [given.name for given in inputs]), Column("Value used", used, GENERAL)]
    columns.append(Column("Formula", typed))
    columns += [
        Column(part.title(), [origin(study, given, part) for given in inputs]) for part in ("basis", "source")
    ]
    columns.append(Column("Description", [given.description for given in inputs]))
    columns += [
        Column(name.title(), cells(name), GENERAL) for name in ("unit", "low", "high", "distribution", "sd")
    ]
    columns.append(Column("Cell", [str(given.place) for given in inputs]))
    changed = {at: CAUTION for at, given in enumerate(inputs) if given.changed_by}
    note = "Shaded rows were changed by a scenario or an option." if changed else ""
    return Table(
        "Settings and parameters",
        [column for column in columns if any(v != "" for v in column.values)],
        note,
        changed,
    )


def _as_typed(name: str, rows: list[Row]) -> Table:
    frame = rows[0].frame
    used = [column for column in frame.columns if any(row.given(column) for row in rows)]
    return Table(name, [Column(frame.heading(column), [row.text(column) for row in rows]) for column in used])
