"""Look-up tables as sheets, and the INDEX and MATCH formulas that read them."""

import itertools
import math
import re

from markov.formulas.functions import NUDGED
from markov.formulas.lookup import Key, Lookup
from markov.formulas.spelling import literal, on_sheet
from markov.formulas.tree import Expr
from markov.study.files.book import Book, put
from markov.study.files.sheet import column_letters

_TOP = 4  # the first row of figures
_FAR = 1e307


class LookupSheets:
    """A row for each combination of keys. To its right stands each key's own list, which MATCH searches."""

    def __init__(self, book: Book) -> None:
        self._book = book
        self._names: dict[Lookup, str] = {}

    def formula(self, node: Expr, arguments: list[str]) -> str:
        table: Lookup = node.value
        if table not in self._names:
            self._names[table] = self._write(table)
        keys, width = table.keys[:-1], len(table.keys[-1].labels)

        def area(first: int, last: int, rows: int, top: int = _TOP) -> str:
            cells = f"${column_letters(first)}${top}:${column_letters(last)}${top + rows - 1}"
            return on_sheet(self._names[table], cells)

        row = ""
        for at, (key, value) in enumerate(zip(keys, arguments, strict=False)):
            listed, size = len(keys) + width + 2 + 2 * at, _size(key)
            if key.labels:
                position = f"MATCH({_as_label(value, key)},{area(listed, listed, size)},0)"
            else:
                value, last = NUDGED.format(value), key.ends[-1] if table.hold else _FAR
                held = f"MAX({value},{literal(max(key.starts[0], -_FAR))})" if table.hold else value
                position = f"MATCH({held},{area(listed, listed, size)},1)"
                inside = f"{value}<INDEX({area(listed + 1, listed + 1, size)},{position})"
                inside = f"OR({inside},{value}>={literal(min(last, _FAR))})" if table.hold else inside
                position = f"IF({inside},{position},NA())"
            row = f"({row}-1)*{size}+{position}" if row else position
        first, last_column = len(keys) + 1, len(keys) + width
        column = (
            f"MATCH({_as_label(arguments[-1], table.keys[-1])},{area(first, last_column, 1, _TOP - 1)},0)"
        )
        values = area(first, last_column, math.prod(map(_size, keys)))
        return f"(INDEX({values},{row},{column})+0)"  # a gap is text

    def _write(self, table: Lookup) -> str:
        book, keys, labels = self._book, table.keys[:-1], table.keys[-1].labels
        sheet = book.sheet(table.name)
        put(sheet, 0, 0, f"Look-up table {table.name}", book.style("title"))
        put(
            sheet, 1, 0, "As the model reads it: a life table holds yearly probabilities.", book.style("note")
        )
        headings = [*(key.name for key in keys), *labels, ""]
        headings += [text for key in keys for text in (f"{key.name} list", "" if key.labels else "up to")]
        sheet.set_column(0, len(headings), 14)
        sheet.set_row(_TOP - 2, 32)
        for at, heading in enumerate(headings):
            put(sheet, _TOP - 2, at, heading, book.style("header" if heading else "plain"))
        lists = [key.labels or [max(start, -_FAR) for start in key.starts] for key in keys]
        rows = zip(itertools.product(*lists), table.values.reshape(-1, len(labels)).tolist(), strict=True)
        for row, (labels_of_row, values) in enumerate(rows, start=_TOP - 1):
            for at, value in enumerate([*labels_of_row, *values]):
                style = book.style("cell" if at < len(labels_of_row) else "input")
                put(sheet, row, at, "none" if value != value else value, style)
        for at, (key, listed) in enumerate(zip(keys, lists, strict=True)):
            for offset, column in enumerate((listed, [min(end, _FAR) for end in key.ends])):
                for row, value in enumerate(column, start=_TOP - 1):
                    put(sheet, row, len(keys) + len(labels) + 1 + 2 * at + offset, value, book.style("cell"))
        sheet.freeze_panes(_TOP - 1, 0)
        return str(sheet.name)


def _size(key: Key) -> int:
    return len(key.labels or key.starts)


def _as_label(value: str, key: Key) -> str:
    """MATCH takes * and ? for wildcards, and a number's text has the decimal mark of the user's country."""
    text = f'{value}&""'
    if any(re.fullmatch(r"-?[0-9]*\.[0-9]+", label) for label in key.labels):
        text = f'IF(ISNUMBER({value}),SUBSTITUTE({text},",","."),{text})'
    for mark in "~*?" if any(re.search("[~*?]", label) for label in key.labels) else "":
        text = f'SUBSTITUTE({text},"{mark}","~{mark}")'
    return text
