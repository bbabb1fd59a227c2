"""Lays a report's pages out as sheets."""

import io
import itertools
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from markov.report.document import (
    CAUTION,
    GENERAL,
    Bars,
    Column,
    Diagram,
    Page,
    Plot,
    Table,
    Text,
    number_format,
)
from markov.report.renderers.blocks import as_tables
from markov.report.renderers.excel_charts import Charts
from markov.report.renderers.geometry import WIDTH
from markov.study.files.book import NAVY, Book, lines_needed, new_book, put

AMBER = "#7A4B00"  # the letters of a warning
_ROW, _LETTER = 20, 7  # pixels
_PAPER = 940, 640  # pixels within the margins of A4 or Letter
_ACROSS = 2400  # the most pixels to shrink to the width of a page
_WIDEST, _PROSE = 46, 125  # letters
_STYLES: dict[str, tuple[str, dict[str, Any], float]] = {  # each with the size of its letters
    "title": ("title", {}, 1.5),
    "heading": ("heading", {}, 1.2),
    "lead": ("plain", {"bold": True, "font_size": 12, "font_color": NAVY}, 1.15),
    "plain": ("plain", {}, 1.0),
    "note": ("note", {}, 1.0),
    "warning": ("plain", {"font_color": AMBER, "bg_color": CAUTION}, 1.0),
}


def write_workbook(path: Path, pages: Sequence[Page]) -> None:
    with new_book(path) as book:
        charts = Charts(book)
        for page in pages:
            if page.bare:
                _write_bare(book, page)
            else:
                _Sheet(book, charts, page).write()
        charts.write_data()


def _write_bare(book: Book, page: Page) -> None:
    """Headings in the first row and plain numbers below: quick to write, and to read into R."""
    sheet, (table,) = book.sheet(page.name), page.blocks
    assert isinstance(table, Table)
    for at, column in enumerate(table.columns):
        put(sheet, 0, at, column.heading, book.style("header", align="right"))
        sheet.set_column(at, at, max(13, len(column.heading) * 1.1 + 2))
    book.fill(sheet, np.array([column.values for column in table.columns], dtype=float).T)
    sheet.freeze_panes(1, 0)
    sheet.fit_to_pages(0, 0)


def _width(column: Column) -> float:
    numbers = [value for value in column.values if isinstance(value, int | float) and math.isfinite(value)]
    texts = {value for value in column.values if isinstance(value, str)}
    extremes = numbers if column.places == GENERAL else (min(numbers, default=0), max(numbers, default=0))
    longest = max(map(len, [*texts, *map(column.shown, extremes)]), default=0)
    words = max(map(len, column.heading.split()), default=0)
    heading = min(len(column.heading) * 1.1 + 3, 17 if len(column.heading) < 18 else 15)
    return min(max(longest * 1.05 + 2, words * 1.1 + 2, heading, 5), _WIDEST)


class _Sheet:
    def __init__(self, book: Book, charts: Charts, page: Page) -> None:
        self.book, self.charts, self.page = book, charts, page
        self.sheet, self.row, self.height = book.sheet(page.name), 0, 0.0
        self.tops = [0.0]  # of the rows, in pixels
        self.pictures: list[tuple[float, float, float]] = []  # the top, bottom and right of each
        self.blocks = [part for block in page.blocks for part in as_tables(block)]
        self.tables = [block for block in self.blocks if isinstance(block, Table)]
        self.widths: list[float] = []
        for table in self.tables:
            self.widths += [0] * (len(table.columns) - len(self.widths))
            for at, column in enumerate(table.columns):
                self.widths[at] = max(self.widths[at], _width(column))
        self.table_pixels = sum(round(width * _LETTER) + 5 for width in self.widths)
        self.right = float(self.table_pixels)
        self.table_columns = len(self.widths)
        while sum(self.widths) < _PROSE - 15:
            self.widths.append(12)

    def write(self) -> None:
        for at, width in enumerate(self.widths):
            self.sheet.set_column(at, at, width)
        waiting: list[Plot | Bars] = []
        beside, top = self.page.beside, (0, 0.0)
        for block in self.blocks:
            if isinstance(block, Plot | Bars) and beside:
                height = self._chart(block, top[0], self.table_pixels + 15)
                self._skip(top[1] + height - self.height)
                beside = False
            elif isinstance(block, Plot | Bars):
                waiting.append(block)
            else:
                self._charts(waiting)
                top = self.row, self.height
                if isinstance(block, Text):
                    self._text(block.text, block.style)
                elif isinstance(block, Table):
                    self._table(block)
                elif isinstance(block, Diagram):
                    self._diagram(block)
        self._charts(waiting)
        self._fit_to_paper()

    def _fit_to_paper(self) -> None:
        shape = self.height / max(self.right, 900)
        if 0.85 < shape < 2.2:
            self.sheet.set_portrait()
        if self.pictures and (shape >= 2.2 or self.right > _ACROSS):
            self._break_pages(_PAPER[::-1] if 0.85 < shape < 2.2 else _PAPER)
        else:
            self.sheet.fit_to_pages(math.ceil(self.right / _ACROSS), int(shape < 2.2))

    def _break_pages(self, paper: Sequence[int]) -> None:
        """Above any picture that a page would cut. Excel heeds breaks only if the scale is set outright."""
        tops, bottoms, rights = zip(*self.pictures, strict=True)
        tallest = max(bottom - top for top, bottom, _ in self.pictures) + 2 * _ROW
        width = max(self.right / math.ceil(self.right / _ACROSS), *rights)
        scale = max(10, math.floor(100 * min(1, 0.95 * paper[0] / width, paper[1] / tallest)))
        self.sheet.set_print_scale(scale)
        spans = list(zip(tops, bottoms, strict=True))
        allowed = [row for row, at in enumerate(self.tops) if not any(top < at < end for top, end in spans)]
        breaks = [0]
        for row, following in itertools.pairwise(allowed):
            if self.tops[following] - self.tops[breaks[-1]] > paper[1] * 100 / scale and row > breaks[-1]:
                breaks.append(row)
        self.sheet.set_h_pagebreaks(breaks[1:])

    def _advance(self, pixels: float = _ROW) -> None:
        if pixels != _ROW:
            self.sheet.set_row(self.row, min(pixels * 0.75, 409))
        self.row, self.height = self.row + 1, self.height + pixels
        self.tops.append(self.height)

    def _skip(self, pixels: float) -> None:
        for _ in range(math.ceil(pixels / _ROW)):
            self._advance()

    def _text(self, text: str, style: str, *, of_table: bool = False) -> None:
        name, more, size = _STYLES.get(style, _STYLES["plain"])
        span = next(
            (at for at in range(1, len(self.widths)) if sum(self.widths[:at]) >= _PROSE), len(self.widths)
        )
        if of_table and self.page.beside:  # a chart would hide the rest
            span = min(span, self.table_columns)
        look = self.book.style(name, text_wrap=True, **more)
        if span > 1:
            self.sheet.merge_range(self.row, 0, self.row, span - 1, "", look)
        put(self.sheet, self.row, 0, text, look)
        self._advance(round(_ROW * size * lines_needed(text, sum(self.widths[:span]) / size)) + 4)

    def _table(self, table: Table) -> None:
        if self.row:
            self._advance(8)
        for text, style in ((table.title, "heading"), (table.note, "note")):
            if text:
                self._text(text, style, of_table=True)
        centred = bool(table.cell_fills)
        for at, column in enumerate(table.columns):
            align = "center" if centred and at else "left" if column.is_text else "right"
            put(
                self.sheet,
                self.row,
                at,
                column.heading,
                self.book.style("header", align=align, indent=int(align == "left" and at > 0)),
            )
        if len(self.tables) == 1 and len(table) > 30 and self.height < 300:
            self.sheet.freeze_panes(self.row + 1, 0)
            self.sheet.repeat_rows(self.row)
        headings = zip(table.columns, self.widths, strict=False)
        self._advance(
            _ROW * max(lines_needed(column.heading, (width - 1) / 1.05) for column, width in headings) + 4
        )
        styles: dict[tuple[int, str], Any] = {}
        for row in range(len(table)):
            lines = 1
            for at, column in enumerate(table.columns):
                value, fill = column.values[row], table.cell_fills.get((row, at)) or table.fills.get(row, "")
                if (at, fill) not in styles:
                    styles[at, fill] = self._cell_style(column, fill, first=at == 0, centred=centred)
                put(self.sheet, self.row, at, value, styles[at, fill])
                if isinstance(value, str):
                    lines = max(lines, lines_needed(value, self.widths[at] + 1))
            self._advance(_ROW * lines)
        self._advance(10)

    def _cell_style(self, column: Column, fill: str, *, first: bool, centred: bool) -> Any:
        align = "center" if centred and not first else "left" if column.is_text else "right"
        more = {"bg_color": fill} if fill else {}
        indent = int(align == "left" and not first)
        number = number_format(column.places)
        return self.book.style("cell", num_format=number, align=align, indent=indent, text_wrap=True, **more)

    def _chart(self, chart: Plot | Bars, row: int, left: int) -> int:
        drawn, height = self.charts.draw(chart)
        self.sheet.insert_chart(row, 0, drawn, {"x_offset": left, "y_offset": 6, "description": chart.title})
        self.right = max(self.right, left + WIDTH)
        self.pictures.append((self.tops[row], self.tops[row] + height + 6, left + WIDTH))
        return height + 12

    def _charts(self, waiting: list[Plot | Bars]) -> None:
        """Two abreast."""
        while waiting:
            self._skip(
                max(self._chart(chart, self.row, at * (WIDTH + 10)) for at, chart in enumerate(waiting[:2]))
            )
            del waiting[:2]

    def _diagram(self, diagram: Diagram) -> None:
        from markov.report.renderers.diagram import draw_diagram

        figure, picture = draw_diagram(diagram), io.BytesIO()
        figure.savefig(picture, format="png", dpi=150)
        self.sheet.insert_image(
            self.row, 0, "diagram.png", {"image_data": picture, "description": diagram.title}
        )
        width, height = figure.get_size_inches() * 96
        self.pictures.append((self.height, self.height + height, width))
        self._skip(height)
        self.right = max(self.right, width)
