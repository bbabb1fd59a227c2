"""Native Excel charts. Their figures stand on one sheet, where a reader can check them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from markov.report.document import MUTED, Bars, Chart, Plot, colour_of, number_format
from markov.report.renderers.geometry import HEIGHT, WIDTH, Axis, bars_axis, bars_height, geometry
from markov.study.files.book import CHART_DATA, GREY, NAVY, Book, put

_FONT = {"size": 9, "color": "#404040"}
_GRID = {"visible": True, "line": {"color": "#E7E7E7", "width": 0.5}}


def _literal(text: str) -> str:
    """XlsxWriter takes a text that looks like a cell's address for one; a word joiner tells them apart."""
    return text.replace("!", "!\u2060")


class Charts:
    def __init__(self, book: Book) -> None:
        self._book = book
        self._columns: list[tuple[str, str, Sequence[Any]]] = []

    def _store(self, chart: str, heading: str, values: Sequence[Any]) -> list[Any]:
        self._columns.append((chart, heading, values))
        return [CHART_DATA, 2, len(self._columns) - 1, 1 + max(len(values), 1), len(self._columns) - 1]

    def _last_heading(self) -> list[Any]:
        return [CHART_DATA, 1, len(self._columns) - 1]

    def write_data(self) -> None:
        if not self._columns:
            return
        sheet, book = self._book.sheet(CHART_DATA, reserved=True), self._book
        sheet.set_column(0, len(self._columns), 16)
        sheet.set_row(1, 48)
        sheet.freeze_panes(2, 0)
        sheet.fit_to_pages(0, 0)
        for at, (chart, heading, values) in enumerate(self._columns):
            if at == 0 or chart != self._columns[at - 1][0]:
                put(sheet, 0, at, chart, book.style("heading"))
            put(sheet, 1, at, heading, book.style("header"))
            for row, value in enumerate(values, start=2):
                put(sheet, row, at, value.item() if isinstance(value, np.generic) else value, None)

    def draw(self, chart: Chart) -> tuple[Any, int]:
        """The chart, and its height in pixels."""
        drawn, height = self._plot(chart) if isinstance(chart, Plot) else self._bars(chart)
        font = {"size": 11, "bold": True, "color": NAVY}
        drawn.set_title({"name": _literal(chart.title), "name_font": font})
        drawn.set_size({"width": WIDTH, "height": height})
        drawn.set_chartarea({"border": {"color": "#D9D9D9"}})
        return drawn, height

    def _plot(self, plot: Plot) -> tuple[Any, int]:
        chart, shape = self._book.workbook.add_chart({"type": "scatter"}), geometry(plot)

        def add(name: str, x: Sequence[Any], y: Sequence[Any], **looks: Any) -> None:
            across = self._store(plot.title, plot.x_label, x)
            values = self._store(plot.title, name or plot.y_label, y)
            looks = {"marker": {"type": "none"}, "line": {"none": True}} | looks
            chart.add_series({"name": self._last_heading(), "categories": across, "values": values, **looks})

        for at, series in enumerate(plot.series):
            add(series.name, series.x, series.y, **_looks(series.mode, colour_of(series, at)))
        if leaders := [label.leader for label in shape.labels if label.leader]:
            x, y = (
                [end for leader in leaders for end in (leader[at], leader[at + 2], None)] for at in (0, 1)
            )
            add("Lines to labels", x, y, line={"color": MUTED, "width": 0.5})
        if shape.labels:
            texts = [{"value": _literal(label.text)} for label in shape.labels]
            labels = {"value": True, "position": "center", "custom": texts, "font": {**_FONT, "size": 8}}
            x, y = ([getattr(label, side) for label in shape.labels] for side in "xy")
            add("Places of labels", x, y, data_labels=labels)
        chart.set_x_axis(_axis(plot.x_label, shape.x))
        chart.set_y_axis(_axis(plot.y_label, shape.y))
        chart.set_plotarea({"layout": dict(zip(("x", "y", "width", "height"), shape.area, strict=True))})
        unnamed = [
            at for at in range(len(chart.series)) if at >= len(plot.series) or not plot.series[at].name
        ]
        legend = {"position": "bottom", "font": _FONT, "delete_series": unnamed}
        chart.set_legend(legend if shape.legend else {"none": True})
        return chart, HEIGHT

    def _bars(self, bars: Bars) -> tuple[Any, int]:
        chart = self._book.workbook.add_chart(
            {"type": "bar", **({"subtype": "stacked"} if bars.stacked else {})}
        )
        categories = self._store(bars.title, "Category", bars.categories)
        for at, (name, values) in enumerate(bars.series.items()):
            looks = {"fill": {"color": bars.colour(at)}, "gap": 45, "overlap": 100}
            stored = self._store(bars.title, name, values)
            chart.add_series(
                {"name": self._last_heading(), "categories": categories, "values": stored, **looks}
            )
        chart.set_x_axis(_axis(bars.value_label, bars_axis(bars)) | {"label_position": "high"})
        names = {"reverse": True, "num_font": _FONT, "label_position": "low", "interval_unit": 1}
        chart.set_y_axis(names | {"line": {"color": GREY}, "major_tick_mark": "none", "crossing": "max"})
        chart.set_legend({"position": "bottom", "font": _FONT} if len(bars.series) > 1 else {"none": True})
        return chart, bars_height(len(bars.categories), len(bars.series))


def _axis(label: str, scale: Axis) -> dict[str, Any]:
    title = {"name": _literal(label), "name_font": {**_FONT, "bold": False}}
    numbers = {
        "num_font": _FONT,
        "num_format": number_format(scale.places).replace(",", scale.comma),
        "label_position": "low",
    }
    extent = {"min": scale.low, "max": scale.high, "major_unit": scale.step}
    return {**title, **numbers, **extent, "major_gridlines": _GRID, "line": {"color": "#BFBFBF"}}


def _looks(mode: str, colour: str) -> dict[str, Any]:
    looks: dict[str, Any] = {}
    if mode in ("line", "joined", "dashed"):
        dashes = {"dash_type": "dash", "width": 1.25} if mode == "dashed" else {}
        looks["line"] = {"color": colour, "width": 1.75, **dashes}
    if mode in ("points", "joined", "diamonds", "cloud"):
        fill = {"color": colour}
        size = 2 if mode == "cloud" else 6
        looks["marker"] = {"type": "diamond" if mode == "diamonds" else "circle", "size": size, "fill": fill}
        looks["marker"]["border"] = {"color": colour}
    return looks
