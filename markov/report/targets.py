"""The model beside published figures, as tables and charts."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from markov.arrays import Mask
from markov.report.document import (
    CAUTION,
    MUTED,
    PALETTE,
    PERCENT,
    Column,
    Plot,
    Series,
    Table,
    rounded,
    shaded,
)

FITTED = {"calibration": "fitted", "validation": "not fitted"}


def targets_table(result: xr.Dataset, title: str, misfit: xr.DataArray | None = None) -> Table:
    columns = (
        [Column("Under", result.variant)]
        if "variant" in result and len(set(result.variant.values)) > 1
        else []
    )
    columns += [
        Column("Measure", result["name"]),
        Column("Of", result.label),
        rounded("Published", result.published),
        rounded("Model", result.model),
    ]
    columns.append(
        Column("Relative error", result.model / result.published.where(result.published != 0) - 1, PERCENT)
    )
    if misfit is None:
        columns += [rounded("Interval from", result.low), rounded("Interval to", result.high)]
        verdicts = (
            result.published.isin((0, 1)) & result.model.isin((0, 1)) & (result.published != result.model)
        )
        missed, note = (
            (result.model < result.low) | (result.model > result.high) | verdicts,
            "Shaded: outside the interval, or another verdict.",
        )
    else:
        columns += [rounded("SD", result.sd), Column("Misfit in SDs", misfit, 1)]
        missed, note = abs(misfit) > 2, "Shaded: more than 2 SDs away."
    columns += [Column("Basis", result.basis), Column("Source", result.source)]
    return Table(title, columns, note, shaded(missed.values, CAUTION))


def of_trials(result: xr.Dataset) -> Mask:
    """Which targets are a trial's ratios against its controls."""
    return result.trial.values != "" if "trial" in result else np.zeros(result.sizes["target"], dtype=bool)


def target_charts(result: xr.Dataset, suffix: str = "") -> Iterator[Plot]:
    """By age where the figures are, and otherwise model against published."""
    for name in dict.fromkeys(result["name"].values):
        figures = result[["published", "model", "age", "role"]].isel(target=result["name"].values == name)
        published, model, ages = (figures[column].values for column in ("published", "model", "age"))
        if len(set(published)) < 3:
            continue
        if np.isfinite(ages).all() and len(set(ages)) == len(ages):
            order = np.argsort(ages)
            series = [
                Series("Model", ages[order], model[order]),
                Series("Published", ages, published, "points"),
            ]
            yield Plot(name + suffix, "Age at the start of the band", name, series, from_zero=True)
            continue
        ends = [float(extreme([*published, *model])) for extreme in (np.nanmin, np.nanmax)]
        series = [Series("Perfect agreement", ends, ends, "dashed", MUTED)]
        for role, mode, colour in (
            ("validation", "points", PALETTE[0]),
            ("calibration", "diamonds", PALETTE[1]),
        ):
            if (chosen := figures.role.values == role).any():
                series.append(
                    Series(FITTED[role].capitalize(), published[chosen], model[chosen], mode, colour)
                )
        yield Plot(name + suffix, "Published", "Model", series)
