"""Copies of a study with cells changed, for writing out. The study given is left as it is."""

import re
from collections.abc import Mapping
from dataclasses import replace

from markov.engine.errors import InputError
from markov.study.cells import Reader
from markov.study.inputs import overruled
from markov.study.reading import read_study
from markov.study.schema import TABLES
from markov.study.sheet import Raw, Sheet, as_text, key
from markov.study.study import Study
from markov.study.tables import frame_of


class Editor:
    def __init__(self, study: Study) -> None:
        self._study = study
        self.sheets = {
            name: replace(sheet, rows={at: dict(row) for at, row in sheet.rows.items()})
            for name, sheet in study.sheets.items()
        }

    def put(self, table: str, match: Mapping[str, str], cells: Mapping[str, Raw | None]) -> None:
        """Changes the row that has the texts of `match`, adding the row, columns or table if need be."""
        spec = TABLES[table]
        headings = [column.name for column in spec.columns if not column.family]
        sheet = self.sheets.get(key(table))
        if sheet is None or not sheet.rows:
            sheet = self.sheets[key(table)] = Sheet(table, table, {1: dict(enumerate(headings, start=1))})
        frame = frame_of(spec, sheet, Reader())
        assert frame is not None  # the study has been read
        columns = dict(frame.columns)
        found = (
            row
            for row in frame.body
            if all(
                as_text(frame.raw(row, key(each)) or "").casefold() == text.casefold()
                for each, text in match.items()
            )
        )
        row = next(found, max(sheet.rows) + 1)
        for heading, value in {**match, **cells}.items():
            if key(heading) not in columns and value not in (None, ""):
                columns[key(heading)] = max(max(each) for each in sheet.rows.values() if each) + 1
                sheet.put(frame.header, columns[key(heading)], heading)
            sheet.rows.get(row, {}).pop(columns.get(key(heading), 0), None)
            sheet.put(row, columns.get(key(heading), 0), value)

    def put_input(self, name: str, cells: Mapping[str, Raw | None]) -> None:
        given = self._study.inputs[name.casefold()]
        table = "Parameters" if given.row in self._study.rows("Parameters") else "Settings"
        self.put(table, {"name": given.text("name") or given.name}, cells)

    def study(self) -> Study:
        reader = Reader()
        study = read_study(self._study.name, self._study.path, self.sheets.values(), reader)
        if reader.problems:
            raise InputError(reader.problems)
        return study


def with_values(study: Study) -> Study:
    """With what its scenarios and overrides changed written into its own cells."""
    changed = [each for each in study.inputs.values() if each.changed_by]
    if not changed:
        return study
    editor = Editor(study)
    for each in changed:
        editor.put_input(each.name, {"value": each.typed, "source": f"Set by {each.changed_by}"})
    for name in overruled(study.inputs):
        if row := study.inputs[name].row:
            del editor.sheets[key(row.frame.sheet.name)].rows[row.number]
    _settle_scenarios(study, editor)
    if block := covariance_scenario(study):
        sheet = editor.sheets["covariance"]
        for row in study.rows("Covariance"):
            if not row["scenario"]:
                del sheet.rows[row.number]
            elif row["scenario"].casefold() == block.casefold():
                del sheet.rows[row.number][row.frame.columns["scenario"]]
    return editor.study()


def _settle_scenarios(study: Study, editor: Editor) -> None:
    """Those in force are now the base case. Their rivals, which leaned on the old one, no longer hold."""
    changes: dict[str, set[str]] = {}
    for row in study.rows("Scenarios"):
        changes.setdefault(row["scenario"].casefold(), set()).add(row["name"].casefold())
    applied = {name.casefold(): changes[name.casefold()] for name in study.scenarios}
    lost = {name for name, own in changes.items() for each in applied.values() if own & each and each - own}
    lost |= {
        row["scenario"].casefold()
        for row in study.rows("Scenarios")
        if any(row["name"].casefold() in each for each in applied.values())
        and row["name"].casefold() in re.findall(r"\w+", row.text("value").casefold())
    }
    for table in ("Scenarios", "Covariance"):
        for row in study.rows(table):
            scenario = row.text("scenario").casefold()
            if scenario in lost - applied.keys():
                del editor.sheets[key(table)].rows[row.number]
            elif scenario in applied and table == "Scenarios":  # so that it does not act twice
                value = study.inputs[row["name"].casefold()].typed
                editor.put(table, {"scenario": row["scenario"], "name": row["name"]}, {"value": value})
    if (lost - applied.keys()) & {name.casefold() for name in study.listed("alternatives")}:
        editor.put_input("alternatives", {"value": "Base case"})


def covariance_scenario(study: Study) -> str:
    """The scenario whose rows of Covariance are in force; empty for the base case."""
    blocks = {row.text("scenario").casefold() for row in study.rows("Covariance")}
    return next((each for each in reversed(study.scenarios) if each.casefold() in blocks), "")
