"""Reads every cell of a workbook that holds something, whatever size the sheets claim to have."""

import datetime
import io
import itertools
import math
import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from markov import limits
from markov.errors import InputError, refuse
from markov.study.files.csv_files import error_value
from markov.study.files.numbers import DATE
from markov.study.files.sheet import ExcelFormula, ExcelTable, Raw, Sheet, Unreadable

_SAVE_AS = "Save it as an Excel workbook (.xlsx)."
_EASTERN_DATES = {*range(27, 37), *range(50, 59), *range(71, 82)}  # formats that a file uses without defining


def read_xlsx(path: Path) -> list[Sheet]:
    data = path.read_bytes()
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        if "EncryptedPackage".encode("utf-16-le") in data:
            cause = "The workbook is password-protected."
            raise refuse(path.name, cause, "Save it as .xlsx with no password.")
        raise refuse(path.name, "This is an old Excel workbook (.xls) or is password-protected.", _SAVE_AS)
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            _check_archive(archive, path.name)
            settings = archive.read("xl/workbook.xml") if "xl/workbook.xml" in archive.namelist() else b""
        if b"purl.oclc.org/ooxml" in settings:
            remedy = "Save it with the type Excel Workbook (.xlsx), not Strict."
            raise refuse(path.name, "This is a Strict Open XML workbook.", remedy)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about features that openpyxl would lose on saving
            return _sheets(data, uncalculated=bool(re.search(rb'fullCalcOnLoad="(1|true)"', settings)))
    except InputError:
        raise
    except Exception:  # openpyxl, zipfile and the XML parser each fail in their own ways
        cause = "This workbook is damaged." if data.startswith(b"PK") else "This is not a workbook."
        raise refuse(path.name, cause, _SAVE_AS) from None


def _check_archive(archive: zipfile.ZipFile, label: str) -> None:
    names = archive.namelist()
    if sum(item.file_size for item in archive.infolist()) > limits.UNPACKED_BYTES:
        cause = f"The workbook unpacks to more than the limit of {limits.UNPACKED_BYTES // 10**6} MB."
        raise refuse(label, cause, "Move what the study does not need to another file.")
    if "content.xml" in names:
        raise refuse(label, "This is an OpenDocument file (.ods).", _SAVE_AS)
    if "xl/workbook.bin" in names:
        raise refuse(label, "This is a binary workbook (.xlsb).", _SAVE_AS)
    if not any(name.startswith("xl/") for name in names):
        raise refuse(label, "This is not a workbook.", _SAVE_AS)


def _sheets(data: bytes, *, uncalculated: bool) -> list[Sheet]:
    from openpyxl import load_workbook
    from openpyxl.styles.numbers import BUILTIN_FORMATS, BUILTIN_FORMATS_MAX_SIZE
    from openpyxl.utils import range_boundaries
    from openpyxl.worksheet._reader import FORMULA_TAG, MERGE_TAG, ROW_TAG, WorkSheetParser
    from openpyxl.worksheet.cell_range import CellRange

    class Parser(WorkSheetParser):  # type: ignore[misc]
        """Gives a cell's formula beside its saved value, which the public reader does only in two passes."""

        def rows(self, merged: list[str]) -> Iterator[list[dict[str, Any]]]:
            """By the quick parser: as the book was opened, defusedxml refused any sheet with entities."""
            for _, element in ElementTree.iterparse(self.source):
                if element.tag == ROW_TAG:
                    yield self.parse_row(element)[1]
                    element.clear()
                elif element.tag == MERGE_TAG:
                    merged += [area.attrib["ref"] for area in element]

        def parse_cell(self, element: Any) -> Any:
            cell = super().parse_cell(element)
            if element.find(FORMULA_TAG) is not None:
                formula = self.parse_formula(element)
                cell["formula"] = (
                    formula if isinstance(formula, str) else getattr(formula, "text", "=TABLE()")
                )
                cell["spills"] = getattr(formula, "ref", None)
                cell["is_text"] = element.get("t") == "str"
            return cell

    book = load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
    names = {name.casefold(): defined.attr_text for name, defined in book.defined_names.items()} | _tables(
        book
    )
    formats = BUILTIN_FORMATS | dict(enumerate(book._number_formats, start=BUILTIN_FORMATS_MAX_SIZE))
    percent = {
        at
        for at, style in enumerate(book._cell_styles)
        if "%" in re.sub(r'".*?"|\\.', "", formats.get(style.numFmtId, ""))
    }
    styles = list(enumerate(book._cell_styles))
    dates = book._date_formats | {at for at, style in styles if style.numFmtId in _EASTERN_DATES}
    struck = {
        at for at, style in styles if style.fontId < len(book._fonts) and book._fonts[style.fontId].strike
    }
    sheets, cells = [], 0
    for worksheet in book.worksheets:
        local = {name.casefold(): defined.attr_text for name, defined in worksheet.defined_names.items()}
        sheet, arrays = Sheet(worksheet.title, worksheet.title, names=names | local), []
        merged: list[str] = []
        with worksheet._get_source() as source:
            for row in Parser(source, worksheet._shared_strings, True, book.epoch, dates).rows(merged):
                cells = _within_limit(cells + len(row), sheet)
                for cell in row:
                    sheet.put(cell["row"], cell["column"], _value(cell, uncalculated))
                    if cell["style_id"] in percent:
                        sheet.percentages.add((cell["row"], cell["column"]))
                    if cell["style_id"] in struck:
                        sheet.struck.add((cell["row"], cell["column"]))
                    if "formula" in cell:
                        sheet.formulas[cell["row"], cell["column"]] = ExcelFormula(
                            cell["formula"], _value(cell, uncalculated)
                        )
                        arrays += [range_boundaries(cell["spills"])] if ":" in (cell["spills"] or "") else []
        for area in arrays:
            cells = _within_limit(cells + (area[2] - area[0] + 1) * (area[3] - area[1] + 1), sheet)
            _spill(sheet, *area)
        for address in merged:
            cells = _within_limit(cells + _fill(sheet, *CellRange(address).bounds), sheet)
        sheets.append(sheet)
    return sheets


def _tables(book: Any) -> dict[str, ExcelTable]:
    from openpyxl.packaging.relationship import get_dependents, get_rels_path
    from openpyxl.utils import range_boundaries
    from openpyxl.xml.functions import fromstring

    tables, archive = {}, book._archive
    for worksheet in book.worksheets:
        if (path := get_rels_path(worksheet._worksheet_path)) in archive.namelist():
            for part in (part for part in get_dependents(archive, path) if part.Type.endswith("/table")):
                table = fromstring(archive.read(part.target))
                left, top, _, bottom = range_boundaries(table.get("ref"))
                rows = top + int(table.get("headerRowCount", 1)), bottom - int(table.get("totalsRowCount", 0))
                columns = tuple(
                    column.get("name").casefold() for column in table.iterfind(".//{*}tableColumn")
                )
                tables[table.get("displayName").casefold()] = ExcelTable(
                    worksheet.title, left, *rows, columns
                )
    return tables


def _spill(sheet: Sheet, left: int, top: int, right: int, bottom: int) -> None:
    """An array formula stands in its first cell only. Each cell gets its own part of it."""
    whole = sheet.formulas[top, left].text.removeprefix("=")
    for row, column in itertools.product(range(top, bottom + 1), range(left, right + 1)):
        saved = sheet.rows.get(row, {}).get(column)
        sheet.formulas[row, column] = ExcelFormula(
            f"=INDEX({whole},{row - top + 1},{column - left + 1})", saved
        )
        sheet.put(row, column, 0.0 if saved is None else saved)


def _within_limit(cells: int, sheet: Sheet) -> int:
    if cells > limits.CELLS:
        cause = f"The workbook has more than the limit of {limits.CELLS:,} cells."
        raise refuse(sheet.label, cause, "Delete the rows and columns that the study does not need.")
    return cells


def _value(cell: dict[str, Any], uncalculated: bool) -> Raw | None:
    value = cell["value"]
    # Programs that cannot calculate save nothing or 0, and ask Excel to calculate on opening.
    if "formula" in cell and ((value is None and not cell["is_text"]) or (uncalculated and value == 0)):
        return Unreadable(
            cell["formula"],
            "The cell holds an Excel formula with no saved value.",
            "Open the workbook in Excel and save it; or write a model formula as text, without the =.",
        )
    if cell["data_type"] == "e":
        return error_value(str(value))
    if isinstance(value, datetime.date | datetime.time | datetime.timedelta):
        return Unreadable(str(value).removesuffix(" 00:00:00"), *DATE)
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        return float(value) if math.isfinite(value) else error_value("#NUM!")
    if isinstance(value, str):
        return re.sub(r"_x(000[9AD])_", lambda escape: chr(int(escape[1], 16)), value)
    return None


def _fill(sheet: Sheet, left: int, top: int, right: int, bottom: int) -> int:
    """Gives every cell of a merged range the value that the user sees there. Returns their number."""
    value = sheet.rows.get(top, {}).get(left)
    rows = [row for row in range(top, min(bottom, max(sheet.rows, default=0)) + 1) if row in sheet.rows]
    columns = range(left, min(right, left + 100) + 1)
    for row in rows if value is not None else ():
        for column in columns:
            sheet.put(row, column, value)
            if (top, left) in sheet.formulas:
                sheet.formulas[row, column] = sheet.formulas[top, left]
            if column > left:
                sheet.copies.add((row, column))
    return len(rows) * len(columns)
