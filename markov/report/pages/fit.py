"""The results of `calibrate` and `validate`: the model beside published figures."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from markov.report.document import (
    CAUTION,
    GENERAL,
    MUTED,
    PALETTE,
    PERCENT,
    Column,
    Page,
    Plot,
    Report,
    Series,
    Table,
)
from markov.report.words import Words, counted, figure, joined

_FITTED = {"calibration": "fitted", "validation": "not fitted"}


def calibration_main(result: xr.Dataset) -> dict[str, Any]:
    return {
        name: result[name].values
        for name in ("parameter", "before", "fitted", "lower", "upper", "fit_low", "fit_high", "flag")
    }


def validation_main(result: xr.Dataset) -> dict[str, Any]:
    return {
        name: result[name].values
        for name in ("variant", "name", "label", "role", "published", "model", "low", "high", "source")
    }


def _rounded(heading: str, values: xr.DataArray) -> Column:
    return Column(
        heading,
        [float(f"{each:.4g}") if abs(each) < 1e4 else np.round(each) for each in values.values],
        GENERAL,
    )


def calibration_report(words: Words, result: xr.Dataset) -> Report:
    misfit = (result.model - result.published) / result.sd
    scores, far = result.sum_of_squares.values, int((abs(misfit) > 2).sum())
    summary = [
        f"{counted(result.sizes['parameter'], 'parameter was', 'parameters were')} fitted to "
        f"{counted(len(misfit), 'target')}; "
        f"{far} {'lies' if far == 1 else 'lie'} more than 2 SDs from the fit.",
        f"The squared misfits add up to {figure((misfit**2).sum().item())}. "
        f"{int((scores <= np.nanmin(scores) * 1.01 + 1e-6).sum())} of {counted(len(scores), 'start')} "
        "reached this fit.",
    ]
    if far:
        worst = result.isel(target=np.argsort(-abs(misfit).values)[: min(far, 3)])
        named = (
            f"{name} ({of})" if of else name
            for name, of in zip(worst["name"].values, worst.label.values, strict=True)
        )
        summary.append(f"The furthest: {joined(named)}.")
    for flag in ("at a bound", "not identified"):
        if len(names := result.parameter.values[result.flag.values == flag]):
            summary.append(f"{flag.capitalize()}: {', '.join(names)}.")
    headings = {
        "before": "Before",
        "fitted": "Fitted",
        "lower": "95% from",
        "upper": "95% to",
        "fit_low": "Lower bound",
        "fit_high": "Upper bound",
    }
    columns = [
        Column("Parameter", result.parameter),
        *(_rounded(heading, result[name]) for name, heading in headings.items()),
        Column("Flag", result.flag),
    ]
    note = (
        "Intervals are a Laplace approximation. "
        "'Not identified' means that the targets narrow the bounds little."
    )
    table = Table(
        "Fitted values",
        columns,
        note,
        dict.fromkeys(np.flatnonzero(result.flag.values != "").tolist(), CAUTION),
    )
    spread = np.sqrt(np.diag(result.covariance.values))
    correlations = [
        Column(name, row, 2)
        for name, row in zip(
            result.parameter.values, result.covariance.values / np.outer(spread, spread), strict=True
        )
    ]
    pages = [
        Page("Summary", [*words.opening("Calibration", summary), table, *words.closing()]),
        Page("Targets", [_targets(result, "Targets against the fit", misfit)]),
        Page("Charts", list(_charts(result))),
        Page(
            "Correlations",
            [
                Table(
                    "Correlations of the fitted values", [columns[0], *correlations], "On the fitting scale."
                )
            ],
        ),
    ]
    return Report(summary, Table("", [columns[at] for at in (0, 1, 2, 3, 4, 7)]), pages)


def validation_report(words: Words, result: xr.Dataset) -> Report:
    counts = {role: int((result.role == role).sum()) for role in _FITTED}
    summary = [
        f"The model stands beside {counted(counts['validation'], 'published figure')} that it was not "
        "fitted to, "
        f"and {counts['calibration']:,} that it was.",
        "Only those not fitted test it. Errors are absolute. 'Agree' is the share of verdicts that match, "
        "or of figures inside their published interval.",
    ]
    if len(variants := list(dict.fromkeys(result.variant.values))) > 1:
        summary.append(f"Each was run under: {joined(variants)}.")
    roles = [role for role in ("validation", "calibration") if counts[role]]
    tables = [_errors(result, role) for role in roles]
    pages = [Page("Summary", [*words.opening("Validation", summary), *tables, *words.closing()])]
    for role in roles:
        title = f"Figures that were {_FITTED[role]}"
        pages.append(
            Page(
                _FITTED[role].capitalize(), [_targets(result.isel(target=result.role.values == role), title)]
            )
        )
    for variant in variants:
        own = result.isel(target=result.variant.values == variant)
        if charts := list(_charts(own, f" ({variant})" * (len(variants) > 1))):
            pages.append(Page(f"Charts {variant}" if len(variants) > 1 else "Charts", charts))
    kept = [
        each
        for each in tables[0].columns
        if "orst" not in each.heading and each.heading not in ("Median error", "Model", "Published")
    ]
    return Report(summary, Table(tables[0].title, kept), pages)


def _errors(result: xr.Dataset, role: str) -> Table:
    own = result.isel(summary=result.summary_role.values == role)
    columns = [Column("Under", own.summary_variant)] if len(set(result.variant.values)) > 1 else []
    columns += [Column("Measure", own.summary_name), Column("Figures", own.figures)]
    for of, heading in (("median", "Median"), ("p95", "95th percentile"), ("worst", "Worst")):
        columns.append(Column(f"{heading} relative error", own[f"{of}_relative_error"], PERCENT))
    columns += [
        _rounded(f"{heading} error", own[f"{of}_error"])
        for of, heading in (("median", "Median"), ("p95", "95th percentile"), ("worst", "Worst"))
    ]
    return Table(_FITTED[role].capitalize(), [*columns, Column("Agree", own.agreement, PERCENT)])


def _targets(result: xr.Dataset, title: str, misfit: xr.DataArray | None = None) -> Table:
    columns = (
        [Column("Under", result.variant)]
        if "variant" in result and len(set(result.variant.values)) > 1
        else []
    )
    columns += [
        Column("Measure", result["name"]),
        Column("Of", result.label),
        _rounded("Published", result.published),
        _rounded("Model", result.model),
    ]
    columns.append(
        Column("Relative error", result.model / result.published.where(result.published != 0) - 1, PERCENT)
    )
    if misfit is None:
        columns += [_rounded("Interval from", result.low), _rounded("Interval to", result.high)]
        verdicts = (
            result.published.isin((0, 1)) & result.model.isin((0, 1)) & (result.published != result.model)
        )
        missed, note = (
            (result.model < result.low) | (result.model > result.high) | verdicts,
            "Shaded: outside the interval, or another verdict.",
        )
    else:
        columns += [_rounded("SD", result.sd), Column("Misfit in SDs", misfit, 1)]
        missed, note = abs(misfit) > 2, "Shaded: more than 2 SDs away."
    columns += [Column("Basis", result.basis), Column("Source", result.source)]
    return Table(title, columns, note, dict.fromkeys(np.flatnonzero(missed.values).tolist(), CAUTION))


def _charts(result: xr.Dataset, suffix: str = "") -> Iterator[Plot]:
    """By age where the figures are, and otherwise model against published."""
    for name in dict.fromkeys(result["name"].values):
        own = result[["published", "model", "age", "role"]].isel(target=result["name"].values == name)
        published, model, ages = (own[each].values for each in ("published", "model", "age"))
        if len(set(published)) < 3:
            continue
        if np.isfinite(ages).all() and len(set(ages)) == len(ages):
            order = np.argsort(ages)
            series = [
                Series("Model", list(ages[order]), list(model[order])),
                Series("Published", list(ages), list(published), "points"),
            ]
            yield Plot(name + suffix, "Age at the start of the band", name, series, from_zero=True)
            continue
        ends = [float(each([*published, *model])) for each in (np.nanmin, np.nanmax)]
        series = [Series("Perfect agreement", ends, ends, "dashed", MUTED)]
        for role, mode, colour in (
            ("validation", "points", PALETTE[0]),
            ("calibration", "diamonds", PALETTE[1]),
        ):
            if (chosen := own.role.values == role).any():
                series.append(
                    Series(
                        _FITTED[role].capitalize(), list(published[chosen]), list(model[chosen]), mode, colour
                    )
                )
        yield Plot(name + suffix, "Published", "Model", series)
