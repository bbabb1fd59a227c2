"""Lays pages out as the chapters of a Word document, in Word's own styles."""

import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import docx
from docx.enum.section import WD_ORIENT
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Pt, RGBColor

from markov.report.document import (
    CAUTION,
    Bars,
    Block,
    Column,
    Diagram,
    HeatMap,
    Page,
    Plot,
    Table,
    Text,
)
from markov.report.renderers.blocks import singled_out
from markov.report.renderers.excel import AMBER
from markov.report.renderers.figures import picture
from markov.study.files.book import GREY, NAVY
from markov.study.files.output import replacing

_PAPER, _MARGIN = (595, 842), 62  # A4, in points
_LETTER, _PADDING = 4.5, 11  # of a table, in points
_STYLES = {"title": "Title", "subtitle": "Subtitle", "heading": "Heading 2", "bullet": "List Bullet"}
_STYLES |= {"subheading": "Heading 3", "lead": "Lead", "note": "Note", "warning": "Warning"}
# Size, colour, whether bold, and the space before and after.
_LOOKS = {
    "Normal": (10.5, "#000000", False, 0, 6),
    "Title": (24, NAVY, True, 0, 6),
    "Subtitle": (12, GREY, False, 0, 12),
    "Heading 1": (16, NAVY, True, 20, 6),
    "Heading 2": (12, NAVY, True, 12, 3),
    "Heading 3": (10.5, GREY, True, 10, 2),
    "Caption": (9.5, NAVY, True, 8, 4),
    "Footer": (8, GREY, False, 0, 0),
    "Lead": (11, NAVY, True, 0, 6),
    "Note": (9, GREY, False, 3, 8),
    "Warning": (10, AMBER, False, 0, 6),
    "Table Text": (8.5, "#000000", False, 1.5, 1.5),
    "Table Heading": (8.5, "#FFFFFF", True, 2, 2),
}
_ILLEGAL = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")  # in XML


def write_document(
    path: Path, opening: Sequence[Text], chapters: Sequence[Page], appendices: Sequence[Page]
) -> None:
    """The first text of `opening` is the title. Appendices lie on their side, for wide tables."""
    writer = _Writer(opening[0].text)
    for text in opening:
        writer.add(text)
    for pages, sideways in ((chapters, False), (appendices, True)):
        writer.turn(sideways)
        for page in pages:
            writer.paragraph(page.name, "Heading 1")
            for block in page.blocks:
                writer.add(block)
    with replacing(path) as temporary:
        writer.document.save(str(temporary))


def _legal(text: str) -> str:
    return _ILLEGAL.sub(" ", text)


def _element(tag: str, **attributes: str) -> Any:
    return OxmlElement(f"w:{tag}", {qn(f"w:{name}"): value for name, value in attributes.items()})


def _shading(colour: str) -> Any:
    return _element("shd", val="clear", color="auto", fill=colour.lstrip("#"))


def _field(paragraph: Any, instruction: str, shown: str) -> None:
    """A number that Word keeps up to date."""
    field = _element("fldSimple", instr=instruction)
    field.append(paragraph.add_run(shown).element)
    paragraph._p.append(field)


def _widths(column: Column) -> tuple[float, float]:
    """The least that breaks no word or number, and what it would like, in points."""
    texts = [column.shown(value) for value in column.values]
    words = [word for text in (*texts, column.heading) for word in text.split()]
    longest = max(map(len, texts), default=0)
    least = max(min(max(map(len, words), default=1), 30), min(longest, 20))
    wanted = max(least, min(longest, 70), min(len(column.heading), 16))
    return least * _LETTER + _PADDING, wanted * _LETTER + _PADDING


def _panels(columns: Sequence[Column], room: float) -> Iterator[list[int]]:
    """A table too wide for the page continues below, with the columns that name its rows again."""
    least, keys = [_widths(column)[0] for column in columns], [0]
    for at, column in enumerate(columns[1:3], start=1):
        names = set(zip(*(columns[key].values for key in keys), strict=True))
        if column.is_text and len(names) < len(column.values):
            keys.append(at)
    panel = keys
    for at in (at for at in range(len(columns)) if at not in keys):
        if panel != keys and sum(least[member] for member in (*panel, at)) > room:
            yield sorted(panel)
            panel = keys
        panel = [*panel, at]
    yield sorted(panel)


class _Writer:
    def __init__(self, title: str) -> None:
        self.document: Any = docx.Document()
        self.counts = Counter[str]()
        self.room = _PAPER
        properties = self.document.core_properties
        properties.title, properties.author, properties.comments = _legal(title)[:255], "", ""
        self.styles: dict[str, Any] = {name: self._style(name, *looks) for name, looks in _LOOKS.items()}
        self.styles["Warning"].element.get_or_add_pPr().insert(0, _shading(CAUTION))
        self.styles["Caption"].paragraph_format.keep_with_next = True
        self.styles["Normal"].paragraph_format.line_spacing = 1.05
        for setting in self.document.settings.element.iter(qn("w:compatSetting")):
            if setting.get(qn("w:name")) == "compatibilityMode":
                setting.set(qn("w:val"), "15")
        footer = self.document.sections[0].footer.paragraphs[0]
        footer.text = f"{_legal(title)}  ·  "
        _field(footer, "PAGE", "1")

    def _style(self, name: str, size: float, colour: str, bold: bool, before: float, after: float) -> Any:
        styles = self.document.styles
        if name not in styles:
            styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH).base_style = styles["Normal"]
        font, spacing = styles[name].font, styles[name].paragraph_format
        font.name, font.size, font.bold, font.italic = "Calibri", Pt(size), bold, False
        font.color.rgb = RGBColor.from_string(colour.lstrip("#"))
        spacing.space_before, spacing.space_after = Pt(before), Pt(after)
        return styles[name]

    def turn(self, sideways: bool) -> None:
        section = self.document.add_section() if sideways else self.document.sections[0]
        width, height = _PAPER[::-1] if sideways else _PAPER
        section.orientation = WD_ORIENT.LANDSCAPE if sideways else WD_ORIENT.PORTRAIT
        section.page_width, section.page_height = Pt(width), Pt(height)
        section.left_margin = section.right_margin = section.top_margin = section.bottom_margin = Pt(_MARGIN)
        self.room = width - 2 * _MARGIN, height - 2 * _MARGIN

    def paragraph(self, text: str, style: str = "Normal") -> Any:
        return self.document.add_paragraph(_legal(text), style)

    def add(self, block: Block) -> None:
        if isinstance(block, Text):
            self.paragraph(block.text, _STYLES.get(block.style, "Normal"))
        elif isinstance(block, Table):
            self._table(block)
        else:
            self._figure(block)

    def _caption(self, series: str, title: str) -> None:
        self.counts[series] += 1
        caption = self.paragraph(f"{series} ", "Caption")
        _field(caption, f"SEQ {series} \\* ARABIC", str(self.counts[series]))
        caption.add_run(_legal(f". {title}"))

    def _figure(self, block: Plot | Bars | HeatMap | Diagram) -> None:
        self._caption("Figure", block.title)
        holder = self.paragraph("")
        holder.alignment = WD_ALIGN_PARAGRAPH.CENTER
        shape = holder.add_run().add_picture(io.BytesIO(picture(block)))
        scale = min(1, Pt(self.room[0]) / shape.width, Pt(self.room[1] - 250) / shape.height)
        shape.width, shape.height = round(shape.width * scale), round(shape.height * scale)
        shape._inline.docPr.set("descr", _legal(block.title))
        if isinstance(block, HeatMap) and block.note:
            self.paragraph(block.note, "Note")

    def _table(self, table: Table) -> None:
        for at, panel in enumerate(_panels(table.columns, self.room[0])):
            if at:
                self.paragraph(f"{table.title}, continued", "Caption")
            else:
                self._caption("Table", table.title)
            self._grid(table, panel)
        self.paragraph(table.note, "Note")

    def _grid(self, table: Table, panel: list[int]) -> None:
        least, wanted = zip(*(_widths(table.columns[at]) for at in panel), strict=True)
        spare = min(1, max(0, self.room[0] - sum(least)) / (sum(wanted) - sum(least) or 1))
        widths = [low + spare * (high - low) for low, high in zip(least, wanted, strict=True)]
        grid = self.document.add_table(0, len(panel))
        grid.style, grid.autofit = self._grid_style(), False
        for column, width in zip(grid.columns, widths, strict=True):
            column.width = Pt(width * min(self.room[0] / sum(widths), 1.5))
        marked = singled_out(table)
        for row in range(-1, len(table)):
            line = grid.add_row()
            line._tr.get_or_add_trPr().extend(map(_element, ["cantSplit", *["tblHeader"] * (row < 0)]))
            for at, cell in zip(panel, line.cells, strict=True):
                column, text = table.columns[at], cell.paragraphs[0]
                # By its id: python-docx would search all styles for every cell.
                text._p.style = self.styles["Table Heading" if row < 0 else "Table Text"].style_id
                run = text.add_run(_legal(column.heading if row < 0 else column.shown(column.values[row])))
                fill = NAVY if row < 0 else table.cell_fills.get((row, at)) or table.fills.get(row)
                if fill:
                    cell._tc.get_or_add_tcPr().append(_shading(fill))
                if row == marked:
                    run.bold = True
                if not column.is_text:
                    text.alignment = WD_ALIGN_PARAGRAPH.RIGHT
                if row < (len(table) - 1 if len(table) <= 16 else 2):  # a short table stays on one page
                    text.paragraph_format.keep_with_next = True

    def _grid_style(self) -> Any:
        style = self.document.styles["Table Grid"]
        for borders in style.element.iter(qn("w:tblBorders")):
            borders[:] = [
                _element(side, val="single", sz="4", color="D0D4DB") for side in ("bottom", "insideH")
            ]
        return style
