"""A report's blocks as JSON for the page in the browser: texts, tables, and Plotly's figures."""

import base64
import html
import math
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

from markov.report.document import (
    MUTED,
    Bars,
    Block,
    Column,
    Diagram,
    Page,
    Plot,
    Series,
    Table,
    Text,
    colour_of,
)
from markov.report.renderers.blocks import as_tables, singled_out
from markov.report.renderers.geometry import (
    Axis,
    Label,
    axes_of,
    bars_axis,
    bars_height,
    left_margin,
    legend_rows,
    place_labels,
)

Json = dict[str, Any]
_MOST_ROWS = 300
_TOP, _RIGHT, _AREA = 30, 14, 320  # pixels: two margins, and the height within the axes
_NARROW = 560
_LABEL = {
    "showarrow": False,
    "xanchor": "center",
    "yanchor": "middle",
    "borderpad": 0,
    "bgcolor": "white",
    "font": {"size": 10},
}
_LEADER = {"text": "", "arrowhead": 0, "arrowwidth": 1, "arrowcolor": MUTED, "standoff": 4, "borderpad": 0}
# These tell series apart without their colours.
_DASHES = ("solid", "dot", "dashdot", "longdash", "2px,6px", "longdashdot")
_SYMBOLS = ("circle", "square", "triangle-up", "x", "triangle-down", "cross", "star", "hexagon")
_HATCHES = ("", "/", ".", "\\", "x", "-", "|", "+")


def in_a_column(page: Page) -> list[Block]:
    """A chart that a sheet has beside a table stands above it."""
    blocks = list(page.blocks)
    kinds = [isinstance(block, Plot | Bars) for block in blocks]
    if page.beside and any(kinds) and (at := kinds.index(True)) and isinstance(blocks[at - 1], Table):
        blocks.insert(at - 1, blocks.pop(at))
    return blocks


def rendered(blocks: Iterable[Block], width: int) -> list[Json]:
    """`width` is that of a chart, in pixels."""
    parts: list[Json] = []
    for block in (part for whole in blocks for part in as_tables(whole)):
        if isinstance(block, Text):
            parts.append({"kind": "text", "text": block.text, "style": block.style})
        elif isinstance(block, Table):
            parts.append(_table(block))
        elif isinstance(block, Plot | Bars):
            data, layout = _plot(block, width) if isinstance(block, Plot) else _bars(block, width)
            parts.append({"kind": "chart", "title": block.title, "data": data, "layout": layout})
        elif isinstance(block, Diagram):
            from markov.report.renderers.figures import picture

            source = "data:image/png;base64," + base64.b64encode(picture(block)).decode()
            parts.append({"kind": "picture", "source": source, "title": f"States: {'; '.join(block.states)}"})
    return parts


def _table(table: Table) -> Json:
    marked = singled_out(table)
    rows = [
        {
            "cells": [column.shown(column.values[row]) for column in table.columns],
            "fills": [
                table.cell_fills.get((row, at)) or table.fills.get(row, "")
                for at in range(len(table.columns))
            ],
            "marked": row == marked,
        }
        for row in range(min(len(table), _MOST_ROWS))
    ]
    more = f" These are the first {_MOST_ROWS} of {len(table):,} rows; the workbook has them all."
    return {
        "kind": "table",
        "title": table.title,
        "note": (table.note + more * (len(table) > _MOST_ROWS)).strip(),
        "columns": [{"heading": column.heading, "text": column.is_text} for column in table.columns],
        "rows": rows,
    }


def _literal(text: object, letters: int = 0) -> str:
    """Plotly reads tags in any text. With `letters`, it is wrapped to so many."""
    lines = textwrap.wrap(str(text), letters) if letters else str(text).split("\n")
    return "<br>".join(html.escape(line, quote=False) for line in lines)


def _finite(values: Iterable[Any]) -> list[float | None]:
    return [None if value is None or not math.isfinite(value) else float(value) for value in values]


def _shown(values: Sequence[float | None]) -> list[str]:
    column = Column("", values)
    return [column.shown(value) for value in values]


def _axis(label: str, scale: Axis, pixels: float, apart: int) -> Json:
    return {
        "title": {"text": _literal(label, max(30, int(pixels / 6.2))), "standoff": 8, "font": {"size": 12}},
        "range": [scale.low, scale.high],
        "tickformat": f"{scale.comma}~f",
        "nticks": max(3, int(pixels / apart)),
        "tickangle": 0,
        "ticklabelstandoff": 5,
        "gridcolor": "#ECEEF2",
        "zerolinecolor": "#B8BEC9",
    }


def _layout(width: int, area: float, left: float, legend: int) -> Json:
    bottom = 62 + 21 * legend
    return {
        "width": width,
        "height": _TOP + area + bottom,
        "margin": {"l": left, "r": _RIGHT, "t": _TOP, "b": bottom},
        "font": {"family": "system-ui, sans-serif", "size": 11, "color": "#394150"},
        "showlegend": legend > 0,
        "legend": {"orientation": "h", "traceorder": "normal", "x": 0, "y": -56 / area, "yanchor": "top"},
        "hovermode": "closest",
    }


def _trace(plot: Plot, series: Series, at: int) -> Json:
    x, y, colour = _finite(series.x), _finite(series.y), colour_of(series, at)
    names = [*series.labels, *[""] * (len(x) - len(series.labels))]
    hovers = [
        _literal(f"{name}\n{series.name}\n{plot.x_label}: {across}\n{plot.y_label}: {up}".strip())
        for name, across, up in zip(names, _shown(x), _shown(y), strict=True)
    ]
    before = sum(other.mode == series.mode for other in plot.series[:at])
    symbol = _SYMBOLS[(before + (series.mode == "points")) % len(_SYMBOLS)]
    return {
        "name": _literal(series.name),
        "showlegend": bool(series.name),
        "x": x,
        "y": y,
        "hovertext": hovers,
        "cliponaxis": False,
        "hoverinfo": "text",
        "mode": {"line": "lines", "dashed": "lines", "joined": "lines+markers"}.get(series.mode, "markers"),
        "line": {
            "color": colour,
            "dash": "dash" if series.mode == "dashed" else _DASHES[before % len(_DASHES)],
        },
        "marker": {
            "color": colour,
            "size": 4 if series.mode == "cloud" else 8,
            "opacity": 0.55 if series.mode == "cloud" else 1,
            "symbol": "diamond" + "-open" * (before % 2) if series.mode == "diamonds" else symbol,
        },
    }


def _plot(plot: Plot, width: int) -> tuple[list[Json], Json]:
    x, y = axes_of(plot)
    abridged = width < _NARROW and y.step >= 10_000  # 2M for 2,000,000
    left = 60 if abridged else left_margin(y)
    across = width - left - _RIGHT

    def shift(label: Label, to_x: float, to_y: float) -> tuple[float, float]:
        """In pixels, so that a label stays by its point when the chart is zoomed."""
        from_x, from_y = label.point
        return (to_x - from_x) * across / (x.high - x.low), (to_y - from_y) * _AREA / (y.high - y.low)

    notes = []
    for label in place_labels(plot, x, y, across, _AREA):
        point, (right, up) = dict(zip("xy", label.point, strict=True)), shift(label, label.x, label.y)
        notes.append({**point, **_LABEL, "text": _literal(label.text), "xshift": right, "yshift": up})
        if label.leader:
            right, up = shift(label, *label.leader[2:])
            notes.append({**point, **_LEADER, "ax": right, "ay": -up})
    layout = _layout(width, _AREA, left, legend_rows(plot, across))
    layout |= {"xaxis": _axis(plot.x_label, x, across, 75), "yaxis": _axis(plot.y_label, y, _AREA, 35)}
    layout["yaxis"] |= {"tickformat": "~s"} if abridged else {}
    traces = [_trace(plot, series, at) for at, series in enumerate(plot.series)]
    return traces, layout | {"annotations": notes}


def _bars(bars: Bars, width: int) -> tuple[list[Json], Json]:
    rows, traces = list(range(len(bars.categories))), []
    for at, (name, given) in enumerate(bars.series.items()):
        values = _finite(given)
        hovers = zip(bars.categories, _shown(values), strict=True)
        hatch = {"shape": _HATCHES[at % len(_HATCHES)], "fillmode": "overlay", "fgcolor": "white", "size": 6}
        traces.append(
            {
                "type": "bar",
                "orientation": "h",
                "name": _literal(name),
                "x": values,
                "y": rows,
                "hovertext": [_literal(f"{category}\n{name}: {value}") for category, value in hovers],
                "hoverinfo": "text",
                "marker": {"color": bars.colour(at), "pattern": hatch},
            }
        )
    letters = min(max(map(len, bars.categories), default=1), int(width * 0.42 / 6.2))
    names = [_literal(category, letters) for category in bars.categories]
    area = bars_height(len(rows), 0) - 130 + 9 * len(rows) * any("<br>" in name for name in names)
    left = 14 + 6.2 * letters
    layout = _layout(width, area, left, math.ceil(len(traces) / max(1, width // 260)) * (len(traces) > 1))
    layout |= {
        "barmode": "relative" if bars.stacked else "overlay",
        "xaxis": _axis(bars.value_label, bars_axis(bars), width - left, 85),
        "yaxis": {"tickvals": rows, "ticktext": names, "range": [len(rows) - 0.4, -0.6], "zeroline": False},
    }
    return traces, layout
