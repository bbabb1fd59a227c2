"""The results of `optimize`."""

import numpy as np
import xarray as xr

from markov.methods.frontier import FRONTIER
from markov.report.decision import against, icer_table, plane
from markov.report.document import GOOD, Column, Page, Plot, Report, Series, Table, shaded
from markov.report.strategies import main_table, outcomes_page
from markov.report.words import Words, figure, label, lower


def report(words: Words, result: xr.Dataset) -> Report:
    if "limit" in result.coords:
        return _by_limit(words, result)
    best, in_study, names = (
        result.attrs["preferred"],
        result.attrs["best_in_study"],
        list(result.strategy.values),
    )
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
    if best != in_study:
        versus = against(words, result, names.index(best), names.index(in_study))
        summary[1] = f"The study's best is {in_study}. {versus} {gain}".strip()
    local = result.search.values[~result.exhaustive.values]
    ages = f"from age {result.attrs['first_age']} to {result.attrs['last_age']}"
    doubt = (
        f"{len(local)} of the {result.sizes['search']} searches were local, and may have missed a better one."
    )
    thoroughness = doubt if len(local) else "Every search was exhaustive."
    summary.append(f"{int(result.tried.sum()):,} schedules {ages} were run. {thoroughness}")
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
    chart = plane(words, kept, "The frontier found, and the study's strategies", close=True)
    efficient = result.isel(strategy=result.status.values == FRONTIER)
    pages = [
        words.first_page("Search over schedules", summary, searches, chart, beside=True),
        Page("Frontier", [icer_table(words, efficient, "The frontier found")]),
        Page("Gain", [Table(f"What the study's own strategies leave, {words.people}", gaps)]),
        outcomes_page(words, result),
    ]
    return Report(
        summary, Table("", [searches.columns[at] for at in (0, 1, 3, 4, 5)]), pages, main_table(result)
    )


def _by_limit(words: Words, result: xr.Dataset) -> Report:
    best, given = result.sel(strategy=result.limit_best), result.attrs
    summary = [
        f"Within {figure(own.limit.item())} colonoscopies a year, {own.limit_best.item()} gains the "
        "most life years."
        for own in (best.isel(limit=at) for at in range(result.limit.size))
    ]
    summary.append(
        f"{given['tried']:,} evenly spaced schedules from age {given['first_age']} to "
        f"{given['last_age']} were run, "
        f"with {given['searched']}. The limit holds in each of the first {given['years']} years."
    )
    shown = ("life_years_gained", "cancer_deaths_averted", "cost")
    columns = [Column("Yearly limit", result.limit, 0), Column("Best schedule", result.limit_best)]
    columns += [
        Column("Most colonoscopies in a year", result.peak_demand, 0),
        *(words.column(name, best[name]) for name in shown),
    ]
    summary.append(f"Life years, deaths and cost are {words.people} of one cohort, over their lives.")
    table = Table("", columns)
    series = [
        Series(
            "Best within the limit",
            result.peak_demand,
            best.life_years_gained,
            "joined",
            labels=result.limit_best,
        )
    ]
    chart = Plot(
        "What capacity buys", "Most colonoscopies in a year", f"Life years gained {words.people}", series
    )
    main = {
        "limit": result.limit.values,
        "strategy": result.limit_best.values,
        "peak_demand": result.peak_demand.values,
    }
    main |= {name: best[name].values for name in result.outcome.values}
    pages = [
        words.first_page("The best schedule for each capacity", summary, table, chart),
        outcomes_page(words, result),
    ]
    return Report(summary, table, pages, main)


def _searches(words: Words, result: xr.Dataset) -> Table:
    winners = result.search_best.values
    benefit = "qalys_gained" if words.benefit == "qalys" else words.benefit
    columns = [
        Column("Search", result.search),
        Column("Method", np.where(result.exhaustive.values, "exhaustive", "local")),
        Column("Schedules run", result.tried),
        Column("Its best", [winner or "none within the cap" for winner in winners]),
        *(words.column(side, result[side].reindex(strategy=winners)) for side in (words.burden, benefit)),
    ]
    return Table("", columns, fills=shaded(winners == result.attrs["preferred"], GOOD))
