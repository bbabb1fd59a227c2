"""The inputs that a result came from, with their sources and basis, and its provenance."""

import datetime

import xarray as xr

from markov.report.document import CAUTION, GENERAL, Column, Page, Table, Text
from markov.study.inputs import Input
from markov.study.schema import TABLES
from markov.study.study import Study, plain
from markov.study.tables import Row

_ELSEWHERE = (
    "About",
    "Settings",
    "Parameters",
    "Targets",
    "Covariance",
    "Risk groups",
    "Histories",
    "Scenarios",
)
_PROVENANCE = {
    "analysis": "Analysis",
    "study": "Study",
    "scenarios": "Scenarios",
    "overrides": "Overrides",
    "draws": "Draws",
    "sampling": "Sampling",
    "seed": "Seed",
    "version": "Version of markov-workbench",
    "inputs_sha256": "SHA-256 of the inputs",
}


def input_pages(study: Study, result: xr.Dataset) -> list[Page]:
    tables = [
        _as_typed(name, study.rows(name)) for name in TABLES if study.rows(name) and name not in _ELSEWHERE
    ]
    about = {str(row["item"]).capitalize(): row.text("text") for row in study.rows("About")}
    about.pop("How to edit", None)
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
        each for each in study.inputs.values() if each.formula is not None and (each.row or each.changed_by)
    ]
    values = [study.scope[each.name.casefold()] for each in inputs]

    def cells(column: str) -> list[float | str]:
        if column == "unit":
            return [each.text(column) for each in inputs]
        return [plain(each.text(column), each.row.frame.sheet) if each.row else "" for each in inputs]

    columns = [
        Column("Name", [each.name for each in inputs]),
        Column(
            "Value used",
            [each.value if each.op in ("number", "text") else "varies" for each in values],
            GENERAL,
        ),
        Column(
            "Formula",
            [
                each.typed if each.formula and each.formula.op not in ("number", "text") else ""
                for each in inputs
            ],
        ),
        Column("Basis", [origin(study, each, "basis") for each in inputs]),
        Column("Source", [origin(study, each, "source") for each in inputs]),
        Column(
            "Description",
            [each.text("description") or (each.setting.help if each.setting else "") for each in inputs],
        ),
        *(
            Column(name.capitalize(), cells(name), GENERAL)
            for name in ("unit", "low", "high", "distribution", "sd")
        ),
        Column("Cell", [str(each.place) for each in inputs]),
    ]
    changed = {at: CAUTION for at, each in enumerate(inputs) if each.changed_by}
    note = "Shaded rows were changed by a scenario or an option." if changed else ""
    return Table(
        "Settings and parameters",
        [each for each in columns if any(v != "" for v in each.values)],
        note,
        changed,
    )


def _as_typed(name: str, rows: list[Row]) -> Table:
    frame = rows[0].frame
    used = [column for column in frame.columns if any(row.given(column) for row in rows)]
    return Table(name, [Column(frame.heading(column), [row.text(column) for row in rows]) for column in used])
