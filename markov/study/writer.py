"""Writes a study as a workbook that is pleasant to edit, or as a folder of CSV files."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from markov.errors import refuse
from markov.methods.distributions import FAMILIES
from markov.study.files.book import Book, lines_needed, new_book, put
from markov.study.files.csv_files import write_csv
from markov.study.files.output import check_output, replacing
from markov.study.files.sheet import Sheet, as_text, column_letters, key
from markov.study.study import Study, plain
from markov.study.tables.as_published import AGE
from markov.study.tables.cells import Reader
from markov.study.tables.frames import FORMULAS, columns_of, find_frame, frame_of
from markov.study.tables.lookups import key_columns
from markov.study.tables.schema import Column

_SPARE_ROWS = 30
_WORDS = ("description", "source", "basis", "unit")


@dataclass
class _Page:
    """A sheet to write. `rows` starts with the headings, if it is a table."""

    name: str
    help: str
    above: list[list[float | str]]
    rows: list[list[float | str]]
    columns: dict[int, Column]
    is_table: bool = True


def check_new(path: Path, study: Study) -> None:
    if path.exists() and not (path.is_dir() and not any(path.iterdir())):
        cause = "It exists already, and may hold your edits."
        raise refuse(str(path), cause, "Choose another name, or delete it.")
    check_output(path, study.path, (".xlsx", ""))


def write_study(study: Study, path: Path) -> None:
    check_new(path, study)
    order = [key(name) for name in study.kind.tables]
    names = sorted(study.sheets, key=lambda name: order.index(name) if name in order else len(order))
    pages = [_page(study, study.sheets[name]) for name in names]
    if path.suffix:
        with new_book(path, dated=False) as book:
            for page in pages:
                _write_sheet(book, page, study)
        return
    with replacing(path) as folder:
        folder.mkdir()
        for page in pages:
            write_csv(folder / (re.sub(r'[<>:"/\\|?*]', "_", page.name) + ".csv"), [*page.above, *page.rows])


def _page(study: Study, sheet: Sheet) -> _Page:
    """Everything on the sheet is kept: notes, comments and columns that the schema does not know."""
    spec = next((table for table in study.kind.tables.values() if key(table.name) == key(sheet.name)), None)
    lookup = next((row for row in study.rows("Lookups") if key(row["name"]) == key(sheet.name)), None)
    targets = [row["name"] for row in study.rows("Targets") if key(row["table"]) == key(sheet.name)]
    frame, help, columns = None, "", {}
    if spec and spec.name in study.tables and (frame := frame_of(spec, sheet, Reader())):
        help = spec.help
        columns = {
            frame.columns[at]: column for at, column in columns_of(spec, frame).items() if at in frame.columns
        }
    elif lookup:
        frame = find_frame(sheet, key_columns(lookup), key_columns(lookup), Reader(), {"age": AGE})
        help = f"A look-up table, listed in Lookups. {lookup.text('description')}".strip()
    elif targets:
        help = "Published figures, which rows of Targets draw on. Paste your own under the same headings."
    header = (
        frame.header if frame else next((row for row in sorted(sheet.rows) if len(sheet.rows[row]) > 1), 1)
    )
    width = max((max(row) for row in sheet.rows.values()), default=0)

    def values(row: int) -> list[float | str]:
        cells = sheet.rows.get(row, {})
        typed = {
            at: as_text(raw) if at in columns and columns[at].kind == "text" else plain(raw, sheet)
            for at, raw in cells.items()
            if row > header or (row, at) not in sheet.copies
        }
        return [typed.get(at, "") for at in range(1, width + 1)]

    above = [values(row) for row in sorted(sheet.rows) if row < header]
    above = (
        [row for row in above if not (row[0] in (sheet.name, help) and not any(row[1:]))] if help else above
    )
    rows = [values(row) for row in sorted(sheet.rows) if row >= header]
    if spec and spec.name == "Settings" and frame and "description" in frame.columns:
        known = study.kind.settings
        for row in rows[1:]:
            setting, at = known.get(key(row[frame.columns["name"] - 1])), frame.columns["description"] - 1
            row[at] = row[at] or (setting.help if setting else "")
    return _Page(
        sheet.name, help, above, rows, {at - 1: column for at, column in columns.items()}, bool(help)
    )


def _write_sheet(book: Book, page: _Page, study: Study) -> None:
    sheet, top = book.sheet(page.name), 0
    widths = [_width([row[at] for row in page.rows]) for at in range(len(page.rows[0]) if page.rows else 0)]
    if page.is_table:
        put(sheet, 0, 0, page.name, book.style("title"))
        put(sheet, 1, 0, page.help, book.style("note"))
        sheet.set_tab_color("#E8B030" if page.columns else "#A6A6A6")
        top = 3
    for at, row in enumerate(page.above):
        for column, value in enumerate(row):
            put(sheet, top + at, column, value, book.style("plain"))
    top += len(page.above)
    styles = [_style(book, page.columns.get(at), page, at) for at in range(len(widths))]
    for at, width in enumerate(widths):
        sheet.set_column(at, at, width)
    empty: list[float | str] = [""] * len(widths)
    for at, row in enumerate(page.rows + [empty] * (5 if page.columns else 0)):
        for column, value in enumerate(row):
            style = (
                book.style("header")
                if at == 0 and page.is_table
                else styles[column][isinstance(value, str) and value != ""]
            )
            put(sheet, top + at, column, value, style)
        lines = max(lines_needed(str(value), widths[column]) for column, value in enumerate(row))
        if lines > 1:
            sheet.set_row(top + at, 15 * (lines if lines < 20 else 1) + 1)  # a posterior's draws stay folded
    if page.is_table and page.rows:
        sheet.freeze_panes(top + 1, 1)
        sheet.repeat_rows(top)
    for at, described in page.columns.items():
        _guide(sheet, top, at, described, len(page.rows) + _SPARE_ROWS, study)
    if page.name in ("Settings", "Parameters"):
        headings = {column.name: at for at, column in page.columns.items()}
        for at, row in enumerate(page.rows):
            given = study.inputs.get(str(row[headings["name"]]).casefold())
            if at and given and given.choices:
                cell = (top + at, headings["value"])
                sheet.data_validation(*cell, *cell, {"validate": "list", "source": list(given.choices)})


def _width(values: list[float | str]) -> float:
    longest = max(
        (len(value) if isinstance(value, str) else len(f"{value:,.9g}") for value in values[1:]),
        default=20,  # room to type in a table that is still empty
    )
    heading = max(map(len, str(values[0]).split()), default=0)
    return min(max(longest + 2, heading + 3, 9), 58 if longest > 70 else 44)


def _style(book: Book, column: Column | None, page: _Page, at: int) -> tuple[Any, Any]:
    """For a number or an empty cell, and for text. Text columns are formatted so that 1-2 stays 1-2."""
    if not page.is_table:
        return book.style("plain"), book.style("plain", text_wrap=True)
    name = "cell" if column and column.name in _WORDS else "input"
    if column and column.kind not in (*FORMULAS, "number", "raw"):
        style = book.style(
            name, text_wrap=True, num_format="General" if column.name in ("text", *_WORDS) else "@"
        )
        return style, style
    numbers = [value for row in page.rows[1:] if isinstance(value := row[at], float)]
    money = numbers and all(number >= 200 and round(number, 2) == number for number in numbers)
    cents = "" if all(number == int(number) for number in numbers) else ".00"
    digits = f"#,##0{cents}" if money else "General"
    return book.style(name, num_format=digits, align="right"), book.style(name, text_wrap=True)


def _guide(sheet: Any, top: int, at: int, column: Column, rows: int, study: Study) -> None:
    """Help that shows when a heading is selected, and drop-downs below it."""
    sheet.data_validation(
        top, at, top, at, {"validate": "any", "input_title": column.name, "input_message": column.help}
    )
    source: list[str] | str = list(column.choices)
    if column.kind == "yes/no":
        source = ["yes", "no"]
    elif column.name == "distribution":
        source = list(FAMILIES)
    elif column.refers and column.refers in study.tables:
        others, heading = study.rows(column.refers), study.kind.tables[column.refers].unique[0]
        source = [*(row.text(heading) for row in others), *column.choices]
        if not column.choices:
            letters = column_letters(others[0].frame.columns[heading] if others else 1)
            source = f"='{column.refers}'!${letters}$5:${letters}${len(others) + 4 + _SPARE_ROWS}"
    if source and len(",".join(source) if isinstance(source, list) else source) < 250:
        strict = column.kind in ("choice", "yes/no")
        sheet.data_validation(
            top + 1, at, top + rows, at, {"validate": "list", "source": source, "show_error": strict}
        )
