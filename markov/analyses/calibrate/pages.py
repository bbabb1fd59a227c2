"""The results of `calibrate`."""

import numpy as np
import xarray as xr

from markov.report.document import CAUTION, Column, Page, Report, Table, rounded, shaded
from markov.report.targets import target_charts, targets_table
from markov.report.words import Words, counted, figure, joined


def report(words: Words, result: xr.Dataset) -> Report:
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
    headings = {"before": "Before", "fitted": "Fitted", "lower": "95% from", "upper": "95% to"}
    headings |= {"fit_low": "Lower bound", "fit_high": "Upper bound"}
    columns = [
        Column("Parameter", result.parameter),
        *(rounded(heading, result[name]) for name, heading in headings.items()),
        Column("Flag", result.flag),
    ]
    note = (
        "Intervals are a Laplace approximation. "
        "'Not identified' means that the targets narrow the bounds little."
    )
    table = Table("Fitted values", columns, note, shaded(result.flag.values != "", CAUTION))
    spread = np.sqrt(np.diag(result.covariance.values))
    correlations = [
        Column(name, row, 2)
        for name, row in zip(
            result.parameter.values, result.covariance.values / np.outer(spread, spread), strict=True
        )
    ]
    together = Table(
        "Correlations of the fitted values", [columns[0], *correlations], "On the fitting scale."
    )
    pages = [
        words.first_page("Calibration", summary, table),
        Page("Targets", [targets_table(result, "Targets against the fit", misfit)]),
        Page("Charts", list(target_charts(result))),
        Page("Correlations", [together]),
    ]
    main = {name: result[name] for name in ("parameter", *headings, "flag")}
    return Report(summary, Table("", [columns[at] for at in (0, 1, 2, 3, 4, 7)]), pages, main)
