"""The state diagram: health states in layers from the top down, with an arrow for each move."""

import textwrap
from typing import Any

import networkx as nx
import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch

from markov.report.document import Diagram

_BOX, _GAP = np.array([1.75, 0.5]), np.array([2.7, 0.95])  # inches
_ONWARD, _BACK = "#1F3864", "#D55E00"


def layout(diagram: Diagram) -> tuple[dict[int, np.ndarray], np.ndarray, list[str]]:
    """Each state's centre, the moves to draw, and each state's note.

    In a large model, arrows into a death that most states lead to would hide the rest; its box says so.
    """
    moves, notes, dead = diagram.moves.copy(), list(diagram.notes), np.array(diagram.dead)
    for state in np.flatnonzero(dead) if (~dead).sum() > 5 else ():
        if (sources := moves[~dead, state].sum()) > 0.6 * (~dead).sum():
            moves[:, state] = False
            notes[state] = (
                f"from {'every living state' if sources == (~dead).sum() else 'most living states'}"
            )
    graph = nx.DiGraph()
    graph.add_nodes_from(range(len(dead)))
    for source, target in sorted(zip(*np.nonzero(moves), strict=True), key=lambda move: move[0] > move[1]):
        if not nx.has_path(graph, target, source):  # a move back would make a circle
            graph.add_edge(int(source), int(target))
    layers = [
        [state for state in sorted(layer) if not dead[state]] for layer in nx.topological_generations(graph)
    ]
    layers = [layer for layer in (*layers, list(np.flatnonzero(dead))) if layer]
    centres: dict[int, np.ndarray] = {}
    columns: dict[str, int] = {}  # states whose names start alike stand above one another
    for depth, layer in enumerate(layers):
        free = list(range(max(map(len, layers))))
        for state in layer:
            word = diagram.states[state].split()[0]
            above = [
                centres[above_state][0] / _GAP[0] for above_state in centres if moves[above_state, state]
            ]
            if dead[state] and above:  # beneath those who die there
                columns[word] = round(np.mean(above))
            column = columns[word] if columns.get(word) in free else free[0]
            free.remove(column)
            columns[word], centres[int(state)] = column, np.array([column, -depth]) * _GAP
    return centres, moves, notes


def _tree_layout(diagram: Diagram) -> tuple[dict[int, np.ndarray], np.ndarray, list[str]]:
    """From left to right: the ends one beneath another, and each node level with the middle of its branches."""
    ends = np.cumsum(~diagram.moves.any(axis=1))
    depths, heights = [0] * len(ends), -0.7 * ends
    for source, target in zip(*np.nonzero(diagram.moves), strict=True):
        depths[target] = depths[source] + 1
    for node in np.flatnonzero(diagram.moves.any(axis=1))[::-1]:
        heights[node] = heights[diagram.moves[node]].mean()
    centres = {node: np.array([2.4 * depth, heights[node]]) for node, depth in enumerate(depths)}
    return centres, diagram.moves, list(diagram.notes)


def _bend(start: np.ndarray, end: np.ndarray, others: np.ndarray, least: float) -> tuple[float, np.ndarray]:
    """The gentlest curve that passes through no other box, and points along it."""
    along = np.linspace(0, 1, 60)[:, None]
    curves = []
    for bend in (size * sign for size in np.arange(least, 1.7, 0.05) for sign in (1, -1)[: 1 + (least == 0)]):
        control = (start + end) / 2 + bend * np.array([(end - start)[1], -(end - start)[0]])
        path = (1 - along) ** 2 * start + 2 * along * (1 - along) * control + along**2 * end
        curves.append(
            ((np.abs(path[:, None] - others) < _BOX / 2 + 0.07).all(axis=2).sum(), float(bend), path)
        )
    return min(curves, key=lambda curve: curve[0])[1:]


def draw_diagram(diagram: Diagram) -> Figure:
    centres, moves, notes = (_tree_layout if diagram.tree else layout)(diagram)
    figure = Figure()
    axes, boxes = figure.add_axes((0, 0, 1, 1)), dict[int, Any]()
    for state, centre in centres.items():
        fill = "#E7E6E6" if diagram.dead[state] else "#DEEBF7"
        corners = "round,pad=0,rounding_size=0.1"
        box = FancyBboxPatch(centre - _BOX / 2, _BOX[0], _BOX[1], corners, facecolor=fill, edgecolor=_ONWARD)
        boxes[state] = axes.add_patch(box)
        name = textwrap.fill(diagram.states[state], 24, max_lines=2, placeholder="…")
        shared: dict[str, Any] = {"ha": "center", "va": "center", "parse_math": False}
        axes.text(
            centre[0],
            centre[1] + 0.07 * bool(notes[state]),
            name,
            fontsize=8 if "\n" in name else 9,
            **shared,
        )
        axes.text(centre[0], centre[1] - 0.16, notes[state], fontsize=6.5, color="#595959", **shared)
    extent = [np.array(list(centres.values())) + sign * _BOX / 2 for sign in (1, -1)]
    for source, target in zip(*np.nonzero(moves), strict=True):
        start, end = centres[source], centres[target]
        others = np.array(
            [centre for state, centre in centres.items() if state not in (source, target)]
        ).reshape(-1, 2)
        bend, path = _bend(start, end, others, 0.35 if moves[target, source] else 0)
        style: dict[str, Any] = {
            "color": _BACK if end[1] > start[1] and not diagram.tree else _ONWARD,
            "linewidth": 0.9,
            "zorder": 0,
        }
        style |= {"arrowstyle": "-|>", "mutation_scale": 11, "connectionstyle": f"arc3,rad={bend}"}
        axes.add_patch(
            FancyArrowPatch(tuple(start), tuple(end), patchA=boxes[source], patchB=boxes[target], **style)
        )
        extent.append(path)
    low, high = (
        np.concatenate(extent).min(axis=0) - 0.25,
        np.concatenate(extent).max(axis=0) + np.array([0.25, 0.55]),
    )
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    axes.set_axis_off()
    figure.set_size_inches(*(high - low))
    return figure
