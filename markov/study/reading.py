"""Reads sheets into a Study, noting every problem on the way."""

from collections.abc import Iterable
from pathlib import Path

from markov._version import __version__
from markov.engine.errors import FormulaError, InputError, Place, refuse
from markov.study.cells import Reader, read_choice, read_plain_number
from markov.study.inputs import read_inputs
from markov.study.lookups import read_lookups
from markov.study.schema import TABLES
from markov.study.settings import FORMAT_VERSION
from markov.study.sheet import Sheet, key
from markov.study.study import Study
from markov.study.tables import Row, misspelt, read_table


def read_study(
    name: str, path: Path | None, given: Iterable[Sheet], reader: Reader, *, unfinished: bool = False
) -> Study:
    """Raises only where too little can be read to go on; other problems are left in `reader`.

    A study that is only to be copied may be `unfinished`, with tables that are still empty.
    """
    sheets: dict[str, Sheet] = {}
    for sheet in given:
        if (first := sheets.setdefault(key(sheet.name) or sheet.name, sheet)) is not sheet:
            reader.report(Place(sheet.label), f"Its name is too like '{first.label}'.", "Rename one of them.")
    if "settings" not in sheets:
        missing = refuse(
            name, "This is not a study: it has no Settings table.", "Make one with 'markov new'."
        )
        raise InputError(reader.problems or missing.problems)
    settings = read_table(TABLES["Settings"], sheets["settings"], reader)
    _check_version(settings or [])

    def count(kind: str) -> int:
        return sum(
            key(spec.name) in sheets for spec in TABLES.values() if spec.only == kind and spec.required
        )

    kind = "screening" if count("screening") > count("general") else "general"
    specs = {key(spec.name): spec for spec in TABLES.values() if spec.only in ("", kind)}
    tables: dict[str, list[Row] | None] = {"Settings": settings}
    if "lookups" in sheets:
        tables["Lookups"] = read_table(TABLES["Lookups"], sheets["lookups"], reader)
    reader.lookups = read_lookups(tables.get("Lookups") or [], sheets, reader)
    for table, spec in specs.items():
        own = sheets.get(table)  # an empty sheet is unused, but an empty file has lost something
        if spec.name not in tables and own and (own.rows or own.delimiter or spec.required):
            tables[spec.name] = read_table(spec, own, reader)
        if spec.required and tables.get(spec.name, []) == []:
            cause = f"A {kind} study needs this table, with at least one row."
            reader.report(
                Place(sheets[table].label if table in sheets else spec.name), cause, f"Add it. {spec.help}"
            )
    data = {key(row["name"]) for row in tables.get("Lookups") or []}
    data |= {key(row["table"]) for row in tables.get("Targets") or []}
    for table, meant in misspelt(sheets.keys() - specs.keys() - data, specs.keys() - sheets.keys()):
        remedy = f"Did you mean '{specs[meant].name}'? If not, give it a name less like that one."
        reader.report(Place(sheets[table].label), "This sheet's name is not known.", remedy)
    empty = any(spec.required and not tables.get(spec.name) for spec in specs.values())
    if None in tables.values() or (empty and not unfinished):
        raise InputError(reader.problems)
    found = {table: rows or [] for table, rows in tables.items()}
    _resolve_references(found, reader)
    inputs = read_inputs(kind, found["Settings"], found.get("Parameters", []), reader)
    return Study(name, kind, path, sheets, found, reader.lookups, inputs)


def _check_version(settings: list[Row]) -> None:
    """Before anything else, since a newer format may differ anywhere."""
    for row in settings:
        if key(row["name"]) == "format_version" and row["value"] is not None:
            try:
                version = read_plain_number(row["value"], ".")
            except FormulaError as error:
                raise InputError([error.at(row.place("value"))]) from None
            if version != FORMAT_VERSION:
                raise refuse(
                    row.place("value"),
                    f"The study has format_version {version:g}; markov-workbench {__version__} reads "
                    f"{FORMAT_VERSION}.",
                    "It is newer: upgrade markov-workbench." if version > FORMAT_VERSION else "Set it to 1.",
                )


def _resolve_references(tables: dict[str, list[Row]], reader: Reader) -> None:
    """Spells each name that points to another table as that table does."""
    for table, rows in tables.items():
        for column in (each for each in TABLES[table].columns if each.refers):
            identity, heading = TABLES[column.refers].unique[0], key(column.name)
            known = [row[identity] for row in tables.get(column.refers, []) if row[identity]]
            for row in (each for each in rows if each[heading]):
                place = row.place(heading)
                row.values[heading] = reader.attempt(
                    place, read_choice, row[heading], [*known, *column.choices]
                )
