"""Reads every cell of a workbook that holds something, whatever size the sheets claim to have."""

import datetime
import io
import math
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

from markov import limits
from markov.errors import InputError, refuse
from markov.study.files.csv_files import error_value
from markov.study.files.numbers import DATE
from markov.study.files.sheet import Raw, Sheet, Unreadable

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
    from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser

    class Parser(WorkSheetParser):  # type: ignore[misc]
        """Gives a cell's formula beside its saved value, which the public reader does only in two passes."""

        def parse_cell(self, element: Any) -> Any:
            cell = super().parse_cell(element)
            if element.find(FORMULA_TAG) is not None:
                cell["formula"] = str(self.parse_formula(element))
                cell["is_text"] = element.get("t") == "str"
            return cell

    book = load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
    names = {name: defined.attr_text for name, defined in book.defined_names.items()}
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
        sheet = Sheet(worksheet.title, worksheet.title)
        with worksheet._get_source() as source:
            parser = Parser(source, worksheet._shared_strings, True, book.epoch, dates)
            for _, row in parser.parse():
                cells = _within_limit(cells + len(row), sheet)
                for cell in row:
                    sheet.put(cell["row"], cell["column"], _value(cell, uncalculated))
                    if cell["style_id"] in percent:
                        sheet.percentages.add((cell["row"], cell["column"]))
                    if cell["style_id"] in struck:
                        sheet.struck.add((cell["row"], cell["column"]))
                    if "formula" in cell:
                        formula = re.sub(
                            r"[\w.]+", lambda word: str(names.get(word[0], word[0])), cell["formula"]
                        )
                        sheet.formulas[cell["row"], cell["column"]] = formula
        for merged in parser.merged_cells.mergeCell if parser.merged_cells else ():
            cells = _within_limit(cells + _fill(sheet, *range_boundaries(merged.ref)), sheet)
        sheets.append(sheet)
    return sheets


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
            if column > left:
                sheet.copies.add((row, column))
    return len(rows) * len(columns)
