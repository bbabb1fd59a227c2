"""A report's charts as PNG and SVG files."""

import io
import textwrap
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MultipleLocator

from markov.report.document import MUTED, Bars, Block, Diagram, HeatMap, Page, Plot, colour_of
from markov.report.renderers.diagram import draw_diagram
from markov.report.renderers.geometry import HEIGHT, WIDTH, Axis, bars_axis, bars_height, geometry
from markov.study.files.book import NAVY
from markov.study.files.output import replacing
from markov.study.files.sheet import key

_STYLE: Any = {
    "font.size": 8,
    "text.parse_math": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#BFBFBF",
    "axes.axisbelow": True,
    "grid.color": "#E7E7E7",
    "legend.frameon": False,
    "svg.fonttype": "none",
}
_MODES: dict[str, dict[str, Any]] = {
    "line": {},
    "dashed": {"linestyle": "--", "linewidth": 1},
    "joined": {"marker": "o", "markersize": 4.5},
    "points": {"marker": "o", "markersize": 4.5, "linestyle": ""},
    "diamonds": {"marker": "D", "markersize": 4, "linestyle": ""},
    "cloud": {"marker": "o", "markersize": 1.5, "linestyle": "", "alpha": 0.5},
}


def write_figures(folder: Path, pages: Sequence[Page], caption: str) -> None:
    blocks = [
        block for page in pages for block in page.blocks if isinstance(block, Plot | Bars | HeatMap | Diagram)
    ]
    with rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a letter that the font lacks
        for at, block in enumerate(blocks, start=1):
            figure = _draw(block)
            figure.suptitle(block.title, color=NAVY, fontweight="bold", fontsize=10)
            figure.text(0.005, -0.005, caption, va="top", fontsize=6, color="#757575")
            for suffix in ("png", "svg"):
                with replacing(
                    folder / f"{at:02}-{key(block.title)[:60].replace('_', '-')}.{suffix}"
                ) as path:
                    figure.savefig(path, dpi=200, bbox_inches="tight")


def picture(block: Plot | Bars | HeatMap | Diagram) -> bytes:
    """As PNG, without its title, for a medium that has captions of its own."""
    with rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        png = io.BytesIO()
        _draw(block).savefig(png, format="png", dpi=200, bbox_inches="tight")
    return png.getvalue()


def _draw(block: Block) -> Figure:
    if isinstance(block, Plot):
        return _plot(block)
    if isinstance(block, Bars):
        return _bars(block)
    return draw_diagram(block) if isinstance(block, Diagram) else _heat_map(block)  # type: ignore[arg-type]


def _scale(side: Any, scale: Axis, label: str) -> None:
    side.set_major_locator(MultipleLocator(scale.step))
    side.set_major_formatter(f"{{x:z{scale.comma}.{scale.places}f}}")
    side.set_label_text(label)
    side.grid(True)


def _plot(plot: Plot) -> Figure:
    figure, shape = Figure((WIDTH / 96, HEIGHT / 96)), geometry(plot)
    left, top, width, height = shape.area
    axes = figure.add_axes((left, 1 - top - height, width, height), xlim=shape.x[:2], ylim=shape.y[:2])
    named = {}
    for at, series in enumerate(plot.series):
        x, y = (np.array(values, float) for values in (series.x, series.y))
        named[series.name] = axes.plot(
            x, y, color=colour_of(series, at), clip_on=False, **_MODES[series.mode]
        )[0]
    for label in shape.labels:
        axes.text(label.x, label.y, label.text, ha="center", va="center", fontsize=7)
        if label.leader:
            axes.plot(label.leader[::2], label.leader[1::2], color=MUTED, linewidth=0.5, zorder=1)
    _scale(axes.xaxis, shape.x, plot.x_label)
    _scale(axes.yaxis, shape.y, plot.y_label)
    named.pop("", None)
    if shape.legend:
        columns = max(1, int(105 / (max(map(len, named)) + 8)))
        axes.legend(named.values(), named, loc="upper center", bbox_to_anchor=(0.5, -0.13), ncols=columns)
    return figure


def _bars(bars: Bars) -> Figure:
    figure = Figure(
        (WIDTH / 96, bars_height(len(bars.categories), len(bars.series)) / 96), layout="constrained"
    )
    axes, rows, scale = figure.subplots(), np.arange(len(bars.categories)), bars_axis(bars)
    reached, drawn = np.zeros((2, len(rows))), list[Any]()
    for at, given in enumerate(bars.series.values()):
        values = np.nan_to_num(np.array(given, float))
        side = (values > 0).astype(int)
        drawn.append(axes.barh(rows, values, 0.7, reached[side, rows], color=bars.colour(at)))
        reached[side, rows] += values * bars.stacked
    axes.set_yticks(rows, bars.categories)
    axes.set(xlim=scale[:2], ylim=(len(rows) - 0.4, -0.6))
    axes.axvline(0, color="#595959", linewidth=0.7)
    _scale(axes.xaxis, scale, bars.value_label)
    if len(drawn) > 1:
        figure.legend(drawn, list(bars.series), loc="outside lower center", ncols=3)
    return figure


def _heat_map(heat: HeatMap) -> Figure:
    colours, rows, columns = heat.colours(), len(heat.rows), len(heat.columns)
    headings = [textwrap.fill(heading, 10, break_long_words=False) for heading in heat.columns]
    cell = max(0.33, 0.075 * max(len(line) for heading in headings for line in heading.split("\n")))
    upright = bool(heat.keys) and columns > 12  # so that the map fits a page, and can still be read
    cell = 0.22 if upright else cell
    figure = Figure((2 + cell * columns + 2.2 * bool(heat.keys), 1.4 + 0.19 * rows), layout="constrained")
    axes = figure.subplots()
    axes.imshow([[to_rgb(colours.get(cell, "white")) for cell in row] for row in heat.cells], aspect="auto")
    for row, values in enumerate(heat.cells):
        for at, value in enumerate(values):
            shown = value if isinstance(value, str) else f"{value:,.4g}"
            axes.text(at, row, shown, ha="center", va="center", fontsize=6.5)
    axes.set_xticks(range(columns), headings, rotation=90 * upright)
    axes.set_yticks(range(rows), heat.rows)
    axes.set(xlabel=heat.column_label, ylabel=heat.row_label)
    if heat.keys:
        patches = [Patch(color=colours[key]) for key in heat.keys]
        labels = [f"{key}: {meaning}" for key, meaning in heat.keys.items()]
        figure.legend(patches, labels, loc="outside right center")
    return figure
