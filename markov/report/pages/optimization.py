"""The results of `optimize`."""

import numpy as np
import xarray as xr

from markov.analysis.frontier import FRONTIER
from markov.report.document import GOOD, Column, Page, Report, Table
from markov.report.pages.base_case import outcomes_page
from markov.report.pages.decision import against, icer_table, plane
from markov.report.words import Words, figure, label, lower


def report(words: Words, result: xr.Dataset) -> Report:
    best, own, names = result.attrs["preferred"], result.attrs["best_in_study"], list(result.strategy.values)
    if "cap" in result.attrs:
        lead = (
            f"Within {figure(result.attrs['cap'])} colonoscopies per 1,000, {best} gains the most life years."
        )
        gain = "Life years are discounted." if words.study.scope.number("discount_effects") else ""
    else:
        lead, gain = (
            f"At {words.per(words.threshold)}, the best schedule found is {best}.",
            f"That is {words.spent(result.attrs['gain'])} more net benefit.",
        )
    summary = [lead, "It is one of the study's own strategies."]
    if best != own:
        summary[1] = (
            f"The study's best is {own}. {against(words, result, names.index(best), names.index(own))} {gain}"
        ).strip()
    local = result.search.values[~result.exhaustive.values]
    summary.append(
        f"{int(result.tried.sum()):,} schedules from age {result.attrs['first_age']} to "
        f"{result.attrs['last_age']} were run. "
        + (
            f"{len(local)} of the {result.sizes['search']} searches were local, and may have missed a "
            "better one."
            if len(local)
            else "Every search was exhaustive."
        )
    )
    searches = _searches(words, result)
    kept = result.isel(
        strategy=result.in_study.values
        | (result.status == FRONTIER).values
        | (result.strategy == best).values
    )
    if "cap" in result.attrs:  # the chart shows the part that matters
        kept = kept.isel(strategy=kept[words.burden].values <= 1.5 * result.attrs["cap"] * words.size / 1000)
    mine = result.isel(strategy=result.in_study.values)
    gaps = [
        Column("Strategy", mine.strategy),
        *(words.column(side, mine[side]) for side in (words.burden, words.benefit)),
    ]
    gaps.append(
        Column(
            f"{label(words.effects)} more on the frontier found, for the same {lower(label(words.burden))}",
            mine.below_frontier,
        )
    )
    pages = [
        Page(
            "Summary",
            [
                *words.opening("Search over schedules", summary),
                searches,
                plane(words, kept, "The frontier found, and the study's strategies", close=True),
                *words.closing(),
            ],
            True,
        ),
        Page(
            "Frontier",
            [icer_table(words, result.isel(strategy=result.status.values == FRONTIER), "The frontier found")],
        ),
        Page("Gain", [Table(f"What the study's own strategies leave, {words.people}", gaps)]),
        outcomes_page(words, result),
    ]
    return Report(summary, Table("", [searches.columns[at] for at in (0, 1, 3, 4, 5)]), pages)


def _searches(words: Words, result: xr.Dataset) -> Table:
    winners = result.search_best.values
    benefit = "qalys_gained" if words.benefit == "qalys" else words.benefit
    columns = [
        Column("Search", result.search),
        Column("Method", np.where(result.exhaustive.values, "exhaustive", "local")),
        Column("Schedules run", result.tried),
        Column("Its best", [each or "none within the cap" for each in winners]),
        *(
            words.column(
                side, [result[side].sel(strategy=each).item() if each else np.nan for each in winners]
            )
            for side in (words.burden, benefit)
        ),
    ]
    return Table(
        "", columns, fills=dict.fromkeys(np.flatnonzero(winners == result.attrs["preferred"]).tolist(), GOOD)
    )
