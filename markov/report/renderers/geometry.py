"""A plot's axes and the places of its labels, worked out once for every medium."""

import itertools
import math
import textwrap
import unicodedata
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from markov.report.document import Bars, Plot

WIDTH, HEIGHT = 720, 440  # of a chart, in pixels
_LETTER, _LINE, _WRAP = 6.1, 14, 24


class Axis(NamedTuple):
    low: float
    high: float
    step: float
    comma: str = ","  # between thousands; none in a calendar year

    @property
    def places(self) -> int:
        return max(0, -math.floor(math.log10(self.step) + 1e-9))


def axis(values: np.ndarray, margin: float = 0, *, zero: bool = False, ticks: int = 8) -> Axis:
    """Round limits around these values."""
    values = np.append(values[np.isfinite(values)], [0] * zero)
    least, most = (float(values.min()), float(values.max())) if len(values) else (0.0, 1.0)
    span = most - least if most - least > 1e-9 * abs(most) else abs(most) / 5 or 1.0
    low, high = least - margin * span, most + margin * span
    low = 0 if low < 0 <= least else low
    high = max(high, low + span)
    power = 10 ** math.floor(math.log10((high - low) / ticks))
    step = next(factor * power for factor in (1, 2, 5, 10) if factor * power >= (high - low) / ticks)
    return Axis(math.floor(low / step + 1e-9) * step, math.ceil(high / step - 1e-9) * step, step)


class Label(NamedTuple):
    text: str
    x: float
    y: float
    point: tuple[float, float]
    leader: tuple[float, float, float, float] | None  # from the point to the label, if it is not next to it


@dataclass(frozen=True)
class Geometry:
    x: Axis
    y: Axis
    area: tuple[float, float, float, float]  # left, top, width and height, as shares of the chart
    labels: list[Label]
    legend: bool


def axes_of(plot: Plot) -> tuple[Axis, Axis]:
    xs, ys = (np.array([v for series in plot.series for v in getattr(series, side)], float) for side in "xy")
    labelled = any(any(series.labels) for series in plot.series)
    y = axis(np.array(plot.y_range)) if plot.y_range else axis(ys, 0.08 * labelled, zero=plot.from_zero)
    return axis(xs, 0.1 * labelled)._replace(comma="" if plot.calendar else ","), y


def left_margin(y: Axis) -> float:
    return 38 + 6.6 * max(len(f"{end:,.{y.places}f}") for end in y[:2])


def legend_rows(plot: Plot, width: float) -> int:
    names = [series.name for series in plot.series if series.name]
    widest = max(map(len, names), default=0) * _LETTER + 50
    return math.ceil(len(names) / max(1, int(width * 0.9 / widest))) if len(names) > 1 else 0


def geometry(plot: Plot) -> Geometry:
    (x, y), rows = axes_of(plot), legend_rows(plot, WIDTH)
    left = left_margin(y) / WIDTH
    area = (left, 0.1, 0.955 - left, 0.9 - (58 + 20 * rows) / HEIGHT)
    return Geometry(x, y, area, place_labels(plot, x, y, area[2] * WIDTH, area[3] * HEIGHT), rows > 0)


def _half_size(lines: list[str]) -> np.ndarray:
    """Of a label, in pixels, in the widest of the fonts that draw it."""

    def width(letter: str) -> float:
        if letter in "MWmw@%" or unicodedata.east_asian_width(letter) in "WF":
            return 1.75
        return 0.6 if letter in " ,.:;-fijlrtI" else 1.2 if letter.isupper() or letter == "+" else 1.03

    return np.array([max(sum(map(width, line)) for line in lines) * _LETTER / 2 + 2, len(lines) * _LINE / 2])


def place_labels(plot: Plot, x: Axis, y: Axis, width: float, height: float) -> list[Label]:
    """Each label in turn takes the nearest spot that covers no point, line, label or leader.

    One with no room is left out. The first series, which on a plane is the frontier, has the first choice.
    """
    if not any(any(series.labels) for series in plot.series):
        return []
    origin, scale = np.array([x.low, y.low]), np.array([width / (x.high - x.low), height / (y.high - y.low)])
    drawn = [(np.column_stack([series.x, series.y]).astype(float) - origin) * scale for series in plot.series]
    points = np.concatenate(drawn)
    lines = [
        np.linspace(start, end, 2 + int(np.hypot(*(end - start)) / 6))
        for series, pixels in zip(plot.series, drawn, strict=True)
        for start, end in itertools.pairwise(pixels if series.mode in ("line", "joined") else ())
        if np.isfinite(end - start).all()
    ]
    obstacles = np.concatenate([points, *lines])
    wanted = [
        (at > 0, -(np.hypot(*(points - point).T) < 40).sum(), text, point)
        for at, (series, pixels) in enumerate(zip(plot.series, drawn, strict=True))
        for text, point in zip(series.labels, pixels, strict=False)
        if text and np.isfinite(point).all()
    ]
    angles = np.linspace(0, 2 * np.pi, 24, endpoint=False)
    gaps = np.repeat([7, 16, 28, 42, 60, 80, 105, 135, 170], len(angles))
    directions = np.tile(np.column_stack([np.cos(angles), np.sin(angles)]), (len(gaps) // len(angles), 1))
    boxes, labels = np.empty((0, 4)), []
    for *_, text, point in sorted(wanted, key=lambda label: label[:2]):
        wrapped = textwrap.wrap(text, _WRAP, max_lines=3, placeholder="…") or [text]
        half, others = _half_size(wrapped), points[np.hypot(*(points - point).T) > 3]
        ends = point + directions * gaps[:, None]
        centres = ends + np.clip(directions * 3, -1, 1) * half
        leaders = point + (ends - point)[:, None] * np.linspace(0.15, 1, 30)[:, None]
        covered = _covered(centres, obstacles, half + 2)
        overlaps = _covered(centres, boxes[:, :2], boxes[:, 2:] + half)
        crossed = _covered(leaders, boxes[:, :2], boxes[:, 2:]).any(axis=1)
        outside = ((centres < half) | (centres > np.array([width, height]) - half)).any(axis=1)
        # A label that stands by another point, or whose leader passes one, would be read as that point's.
        along = np.clip(directions @ (others - point).T, 0, gaps[:, None])
        passed = np.hypot(*(point + along[..., None] * directions[:, None] - others).T) < 5
        cost = gaps + 2 * np.abs(directions[:, 1]) + 150 * (passed & (along.T > 0)).any(axis=0)
        cost += np.where(gaps < 10, 100, 45) * _covered(centres, others, half + 11)
        cost[overlaps | outside | crossed | covered] = np.inf
        if np.isinf(cost[best := int(cost.argmin())]):
            continue
        boxes = np.vstack([boxes, [*centres[best], *half]])
        obstacles = np.concatenate([obstacles, leaders[best]])
        (x0, y0), (x1, y1), (across, up) = (
            spot / scale + origin for spot in (point, ends[best], centres[best])
        )
        leader = (x0, y0, x1, y1) if gaps[best] > 10 else None
        labels.append(Label("\n".join(wrapped), across, up, (x0, y0), leader))
    return labels


def _covered(spots: np.ndarray, centres: np.ndarray, half: np.ndarray) -> np.ndarray:
    """For each spot, whether it lies in the box around any of the centres."""
    across, up = (np.abs(spots[..., side, None] - centres[:, side]) < half[..., side] for side in (0, 1))
    return np.asarray((across & up).any(axis=-1))


def bars_height(categories: int, series: int) -> int:
    return max(260, 130 + 22 * categories + 20 * math.ceil(series / 3))


def bars_axis(bars: Bars) -> Axis:
    values = np.nan_to_num(np.array(list(bars.series.values()), float))
    ends = [np.maximum(values, 0).sum(axis=0), np.minimum(values, 0).sum(axis=0)] if bars.stacked else values
    scale = axis(np.ravel(ends), zero=True)
    wide = len(f"{max(-scale.low, scale.high):,.0f}") > 6 and (scale.high - scale.low) / scale.step > 5
    return axis(np.ravel(ends), zero=True, ticks=4) if wide else scale
