"""Labels keep apart, amounts keep their cents, and no printed page cuts a chart."""

import itertools
from pathlib import Path

import docx
import numpy as np
import openpyxl
import pytest
from matplotlib import rc_context
from matplotlib.backends.backend_agg import FigureCanvasAgg

import markov
from markov.report.document import Column, Page, Plot, Series, Table, Text, cents
from markov.report.renderers import figures
from markov.report.renderers.excel import write_workbook
from markov.report.renderers.web import rendered
from markov.report.renderers.word import write_document
from markov.writing import report_of


@pytest.mark.parametrize(
    "name", ["COL 45-75, {}", "WMW MAMMOGRAM {}", "A strategy with a name of three lines, no. {}"]
)
def test_labels_in_a_crowd_do_not_collide(name):
    x, y = np.random.default_rng(1).normal(100, 4, (2, 24))
    names = [name.format(at) for at in range(25)]
    with rc_context(figures._STYLE):
        figure = figures._plot(Plot("", "", "", [Series("", [0, *x], [0, *y], "points", labels=names)]))
        renderer = FigureCanvasAgg(figure).get_renderer()
        boxes = [text.get_window_extent(renderer) for text in figure.axes[0].texts]
    assert len(boxes) >= 6
    assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))


@pytest.mark.parametrize(
    ("amounts", "places"),
    [
        ([21.82], 2),
        ([5000.4, 0.35], 2),
        ([0.0012], 5),
        ([5000.4, 120.5], 0),
        ([20, 0], 0),
        ([5000.4, 1e-12], 0),
    ],
)
def test_cents(amounts, places):
    assert cents(amounts) == places


def test_a_small_cost_keeps_its_cents_in_words_and_in_the_table(make):
    study = markov.load(make({"cycles": 2, "correction": "start"}), overrides={"cost_drug": 21.82 / 1.9})
    report = report_of(study, markov.run(study))
    cost = next(column for column in report.brief.columns if column.heading == "Cost")
    assert "costs 21.82 more" in report.summary[1] and cost.shown(cost.values[1]) == "21.82"


@pytest.mark.parametrize("columns", [3, 40])
def test_no_page_break_falls_within_a_chart(columns):
    table = Table("", [Column("A long heading", range(47))] * columns)
    chart = Plot("Chart", "x", "y", [Series("", [0, 1], [0, 1])])
    write_workbook(Path("out.xlsx"), [Page("Charts", [table, *[chart] * 16, table])])
    sheet = openpyxl.load_workbook("out.xlsx")["Charts"]
    breaks = [0, *(row.id for row in sheet.row_breaks.brk), sheet.max_row]
    fitted = sheet.sheet_properties.pageSetUpPr
    assert not (fitted and fitted.fitToPage)
    for drawn in sheet._charts:
        assert not [row for row in breaks if drawn.anchor._from.row < row <= drawn.anchor.to.row]
    points = 15 * np.diff(breaks).max() * sheet.page_setup.scale / 100
    assert points < {"landscape": 595, "portrait": 792}[sheet.page_setup.orientation or "portrait"] - 80


def test_a_table_too_wide_for_word_continues_with_the_names_of_its_rows():
    names = [Column("Sex", ["F", "F"]), Column("Age", ["young", "old"])]
    numbers = [Column(f"N{at}", [10**9 + at, 0]) for at in range(12)]
    write_document(Path("out.docx"), [Text("Title")], [Page("Wide", [Table("T", names + numbers)])], [])
    panels = [[cell.text for cell in grid.rows[0].cells] for grid in docx.Document("out.docx").tables]
    assert len(panels) > 1 and all(panel[:2] == ["Sex", "Age"] for panel in panels)
    assert [heading for panel in panels for heading in panel[2:]] == [column.heading for column in numbers]


def test_the_web_honours_colours_and_tells_lines_apart_without_them():
    lines = [Series("A", [0, 1], [1, np.nan], colour="#123456"), Series("B", [0, 1], [2, 3])]
    text, chart = rendered([Text("Hello", "unheard of"), Plot("", "", "", lines)], 600)
    first, second = (trace["line"] for trace in chart["data"])
    assert text["text"] == "Hello" and chart["data"][0]["y"] == [1, None]
    assert first["color"] == "#123456" and first["dash"] != second["dash"]
