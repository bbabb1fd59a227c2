"""A run's survival curves and its decision tree."""

import itertools
from collections.abc import Iterator

import numpy as np
import xarray as xr

from markov.report.document import GENERAL, Block, Column, Diagram, Page, Plot, Series, Table, Text
from markov.report.words import Words

_POINTS = 400
_DRAWN = 60  # nodes


def pages(words: Words, result: xr.Dataset) -> Iterator[Page]:
    if "path_chance" in result:
        yield _tree(words, result)
    if "curve_hazard" in result:
        yield _curves(result)


def _curves(result: xr.Dataset) -> Page:
    result = result.isel(curve_time=slice(None, None, -(-result.sizes["curve_time"] // _POINTS)))
    note = "Each as Curves gives it, before any cap. A hazard is the mean of the cycle that ends then."
    blocks: list[Block] = [Text("Survival curves", "title"), Text(note, "note")]
    times, columns = result.curve_time.values, []
    for name in result.curve.values:
        curve = result.sel(curve=name)
        alike = (curve.curve_hazard == curve.curve_hazard[0]).all()
        lines = {
            str(name) if alike else str(whose): curve.sel(curve_strategy=whose)
            for whose in curve.curve_strategy.values
        }
        survival = [
            Series(whose, [0, *times], [1, *line.curve_survival.values]) for whose, line in lines.items()
        ]
        hazard = [
            Series(whose, times, line.curve_hazard.where(line.curve_survival > 1e-6))
            for whose, line in lines.items()
        ]
        blocks.append(Plot(f"{name}: survival", "Years", "Share without the event", survival, (0, 1)))
        blocks.append(Plot(f"{name}: hazard", "Years", "Events a year", hazard, from_zero=True))
        for (whose, line), what in itertools.product(lines.items(), ("survival", "hazard")):
            columns.append(Column(f"{name}, {what}" + f": {whose}" * (not alike), line[f"curve_{what}"], 5))
    return Page("Curves", [*blocks, Table("", [Column("Years", times.round(4), GENERAL), *columns])])


def _tree(words: Words, result: xr.Dataset) -> Page:
    blocks: list[Block] = [Text("The decision tree", "title")]
    for strategy in dict.fromkeys(result.path_strategy.values):
        own = result.isel(path=result.path_strategy.values == strategy)
        routes = [tuple(nodes.split("\n")) for nodes in own.path_nodes.values]
        columns = [Column("Path", [*(" → ".join(route[1:]) for route in routes), "Expected"])]
        columns.append(Column("Chance", [*own.path_chance.values, own.path_chance.values.sum()], 5))
        for name, values in zip(own.outcome.values, own.path_value.values.T, strict=True):
            columns.append(words.column(name, [*values, values @ own.path_chance.values]))
        note = "For one person, with all that follows in the state where the path ends." * bool(
            words.study.rows("States")
        )
        blocks += [
            Table(f"Paths: {strategy}", columns, note),
            *_diagram(str(strategy), routes, own.path_chance.values),
        ]
    return Page("Tree", blocks)


def _diagram(strategy: str, routes: list[tuple[str, ...]], chances: np.ndarray) -> list[Diagram]:
    reach: dict[tuple[str, ...], float] = {}
    for route, chance in zip(routes, chances, strict=True):
        for depth in range(len(route)):
            reach[route[: depth + 1]] = reach.get(route[: depth + 1], 0) + chance
    if len(reach) > _DRAWN:
        return []
    moves = np.array([[after[:-1] == before for after in reach] for before in reach])
    notes = [
        f"{share / reach[node[:-1]]:.4g}" if reach.get(node[:-1]) else "" for node, share in reach.items()
    ]
    return [
        Diagram(
            f"The tree: {strategy}",
            [node[-1] for node in reach],
            notes,
            moves,
            [False] * len(reach),
            tree=True,
        )
    ]
