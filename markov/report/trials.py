"""Trials beside the model under each of its alternatives: a table and forest plots."""

import math
from collections.abc import Iterator

import numpy as np
import xarray as xr

from markov.report.document import CAUTION, MUTED, PALETTE, Column, Page, Plot, Series, Table
from markov.report.targets import of_trials

_ROWS = 6  # in one plot, so that their labels stay apart


def trial_pages(result: xr.Dataset) -> Iterator[Page]:
    trials = result.isel(target=of_trials(result))
    if not trials.sizes["target"]:
        return
    keys = list(zip(trials.label.values.tolist(), trials.published.values.tolist(), strict=True))
    rows = list(dict.fromkeys(keys))
    rows.sort(key=lambda row: list(trials.trial.values).index(trials.trial.values[keys.index(row)]))
    published = trials.isel(target=[keys.index(row) for row in rows])
    variants = list(dict.fromkeys(trials.variant.values))
    model, fitted = np.full((len(variants), len(rows)), np.nan), [list[str]() for _ in rows]
    for row, variant, value, role in zip(
        keys, trials.variant.values, trials.model.values, trials.role.values, strict=True
    ):
        model[variants.index(variant), rows.index(row)] = value
        fitted[rows.index(row)] += [variant] * (role == "calibration")
    columns = [Column("Result", published.label), Column("Published", published.published, 2)]
    columns += [Column("Interval from", published.low, 2), Column("Interval to", published.high, 2)]
    outside = np.argwhere((model < published.low.values) | (model > published.high.values))
    fills = {(int(row), len(columns) + int(variant)): CAUTION for variant, row in outside}
    columns += [Column(variant, values, 2) for variant, values in zip(variants, model, strict=True)]
    columns.append(Column("Fitted under", ["; ".join(names) for names in fitted]))
    note = "Rates against controls: by invitation, unless of those screened. Shaded: outside the interval."
    parts = np.array_split(np.arange(len(rows)), math.ceil(len(rows) / _ROWS))
    plots = [
        _forest(published.isel(target=part), dict(zip(variants, model[:, part], strict=True)))
        for part in parts
    ]
    yield Page("Trials", [Table("Trials and the model", columns, note, cell_fills=fills), *plots])


def _forest(published: xr.Dataset, model: dict[str, np.ndarray]) -> Plot:
    """A line for each result, the first at the top, with the model's figures just under it."""
    count = published.sizes["target"]
    heights = np.arange(count, 0, -1.0)
    series = [Series("No effect", [1, 1], [0.3, count + 0.7], "dashed", MUTED)]
    for height, low, high in zip(heights, published.low.values, published.high.values, strict=True):
        if np.isfinite([low, high]).all():
            series.append(Series("", [low, high], [height, height], "line", "#000000"))
    series.append(Series("Published", published.published, heights, "diamonds", "#000000"))
    names = [label.replace(" ratio", "") for label in published.label.values]
    series.append(Series("", np.zeros(count), heights, "cloud", MUTED, names))  # a column of labels
    for at, (variant, values) in enumerate(model.items()):
        known = np.isfinite(values)
        below = heights[known] - 0.12 - 0.3 * at / len(model)
        series.append(Series(variant, values[known], below, "points", PALETTE[at % len(PALETTE)]))
    title = f"Forest plot: {', '.join(dict.fromkeys(published.trial.values))}"
    return Plot(title, "Rate ratio against controls", "Result", series, (0, count + 1))
