"""The results of `run`."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from markov.analysis.frontier import EFFICIENT, FRONTIER, comparison
from markov.report.document import GOOD, PERCENT, Bars, Block, Column, Page, Plot, Report, Series, Table, Text
from markov.report.pages import breakdowns
from markov.report.pages.decision import by_burden, icer_table, in_words, leading, plane, sides
from markov.report.words import Words, label, lower

_PAIRED = 40


def main(result: xr.Dataset) -> dict[str, Any]:
    names = ["strategy", *result.outcome.values, "status", "icer", "compared_with", "equivalent_to"]
    return {name: result[name].values for name in (*names, "class", "in_study") if name in result}


def report(words: Words, result: xr.Dataset) -> Report:
    summary = [*in_words(words, result), *_survival(result)]
    pages = [first_page(words, result, "Base case", summary), *class_pages(words, result)]
    if words.screening and "class" not in result and result.sizes["strategy"] > 3:
        pages.append(
            Page("Plane, close up", [plane(words, result, "The screening strategies, close up", close=True)])
        )
    pages += [outcomes_page(words, result), _pairwise(words, result), _net_benefit(words, result)]
    if "subgroup" in result.coords:
        pages.append(_subgroups(words, result))
    if "adherence" in result:
        pages.append(_adherence(words, result))
    if "trace" in result:
        pages += breakdowns.pages(words, result)
    return Report(summary, brief(words, result), pages)


def brief(words: Words, result: xr.Dataset) -> Table:
    if "class" in result:
        return _classes(result)
    many = result.sizes["strategy"] > 30
    return icer_table(
        words, result.isel(strategy=(result.status == FRONTIER).values | (not many)), brief=True
    )


def first_page(words: Words, result: xr.Dataset, analysis: str, summary: list[str]) -> Page:
    opening = words.opening(analysis, summary)
    if "class" not in result:
        return Page(
            "Summary", [*opening, icer_table(words, result), plane(words, result), *words.closing()], True
        )
    series = []
    for name in _class_names(result):
        own = by_burden(
            words, result.isel(strategy=((result["class"] == name) & (result.status == FRONTIER)).values)
        )
        series.append(
            Series(name, own[words.burden].values.tolist(), own[words.benefit].values.tolist(), "joined")
        )
    axes = (f"{words.titled(side)} {words.people}" for side in (words.burden, words.benefit))
    chart = Plot("The frontier of each class", next(axes), next(axes), series)
    return Page("Summary", [*opening, _classes(result), chart, *words.closing()], True)


def _class_names(result: xr.Dataset) -> list[str]:
    return [str(name) for name in dict.fromkeys(result["class"].values) if name]


def _classes(result: xr.Dataset) -> Table:
    names, distinct = _class_names(result), result.equivalent_to.values == ""
    kinds = {"Strategies": True, "Distinct": distinct}
    kinds |= {label(status): distinct & (result.status.values == status) for status in EFFICIENT}
    counts = [
        Column(each, [int((own & (result["class"].values == name)).sum()) for name in names])
        for each, own in kinds.items()
    ]
    return Table("", [Column("Class", names), *counts])


def class_pages(words: Words, result: xr.Dataset) -> Iterator[Page]:
    for name in _class_names(result) if "class" in result else ():
        own = by_burden(words, result.isel(strategy=result["class"].values == name))
        table = icer_table(words, own, name)
        more = [
            Column(f"{label(words.effects)} below the frontier", own.below_frontier, table.columns[2].places)
        ]
        if words.burden == "colonoscopies" and words.benefit in ("life_years_gained", "qalys_gained"):
            more.append(Column("Days gained per extra colonoscopy", 365.25 / own.icer, figures=3))
            more.append(
                Column(
                    "Days gained per colonoscopy, in all",
                    365.25 * own[words.benefit] / own[words.burden],
                    figures=3,
                )
            )
        table = replace(table, columns=[*table.columns[:-1], *more, table.columns[-1]])
        yield Page(name, [plane(words, own, f"Frontier: {name}"), table])


def outcomes_page(words: Words, result: xr.Dataset) -> Page:
    """Counts for a cohort of one are given per 100,000, where they can be read."""
    scale = 100_000 if words.screening and words.size == 1 else 1
    columns = [Column("Strategy", result.strategy)]
    for name in (each for each in result.outcome.values if result[each].any()):
        columns.append(
            words.column(name, result[name] * (1 if name in ("cost", "qalys", "life_years") else scale))
        )
    note = f"Figures are {words.people}."
    if scale > 1:
        note = "Cost, life years and QALYs are for a person; gains and counts are per 100,000 people."
    note += " Counts are undiscounted. Gains are against no screening." * words.screening
    return Page(
        "Outcomes",
        [Table("Clinical outcomes and resource use" if words.screening else "Outcomes", columns, note)],
    )


def _survival(result: xr.Dataset) -> list[str]:
    """Two figures that give away a wrong horizon, or a life table in the wrong units."""
    if "trace" not in result or not result.dead.any() or result.trace.isnull().any():
        return []
    alive = result.trace[0].isel(state=~result.dead.values).sum("state") / result.attrs["cohort_size"]
    lived, years = alive.integrate("age").item(), np.ptp(result.age.values)
    return [
        f"Under {result.strategy.values[0]}, people live {lived:.3g} of the {years:.3g} years modelled, "
        f"and {alive[-1].item():.0%} are alive at the end."
    ]


def _pairwise(words: Words, result: xr.Dataset) -> Page:
    note = (
        f"Each row against the strategies above it, in order of {lower(label(words.burden))}. "
        "A row is 'dominated' if it takes no less and gains no more."
    )
    if result.sizes["strategy"] > _PAIRED:
        result = result.sel(strategy=leading(result, _PAIRED))
        note += f" Shown are the {_PAIRED} strategies with most net benefit; choose others with --strategy."
    result = by_burden(words, result)
    (cost, effect), names = sides(words, result), result.strategy.values
    columns = [
        Column(
            name,
            [
                comparison(cost[row] - cost[at], effect[row] - effect[at]) if row > at else ""
                for row in range(len(names))
            ],
            figures=3,
        )
        for at, name in enumerate(names[:-1])
    ]
    return Page(
        "Pairwise ICERs", [Table(f"Pairwise: {words.ratio}", [Column("Strategy", names), *columns], note)]
    )


def _net_benefit(words: Words, result: xr.Dataset) -> Page:
    cost, effect = (values - values[0] for values in sides(words, result))
    thresholds = [words.threshold * each for each in (0.25, 0.5, 1, 1.5, 2)][: 5 if words.threshold else 1]
    order = np.argsort(-result.net_benefit.values, kind="stable")
    names, first = result.strategy.values[order], result.strategy.values[0]
    ratios = [comparison(cost[at], effect[at]) if at else "" for at in order]
    ratios = [
        {"dominant": "cost-saving" if words.costs else "dominant"}.get(str(each), each) for each in ratios
    ]
    columns = [Column("Strategy", names), Column(f"{words.ratio} against {first}", ratios, figures=3)]
    columns += [
        Column(f"At {words.per(each)}", (each * effect - cost)[order], figures=3) for each in thresholds
    ]
    title = words.in_burden(f"Net benefit against {first}, {words.people}")
    net = (words.threshold * effect - cost)[order][:25]
    chart = Bars(
        f"Net benefit at {words.per(words.threshold)}", title, list(names[:25]), {"Net benefit": list(net)}
    )
    note = (
        f"The threshold times the {words.effects} gained, less the extra {lower(label(words.burden))}. "
        "Where a strategy both saves and loses, its ratio is the saving for each unit given up."
    )
    return Page(
        "Net benefit",
        [Table(title, columns, note, {list(names).index(result.attrs["preferred"]): GOOD}), chart],
        True,
    )


def _subgroups(words: Words, result: xr.Dataset) -> Page:
    blocks: list[Block] = [
        Text("Subgroups, each by itself", "title"),
        Text("The other sheets weight them together.", "note"),
    ]
    for name in result.subgroup.values:
        own = result.sel(subgroup=name)
        columns = [words.column(each, own.by_subgroup.sel(outcome=each)) for each in result.outcome.values]
        columns += [Column(words.ratio, own.subgroup_icer, figures=3), Column("Status", own.subgroup_status)]
        best = own.subgroup_preferred.item()
        title = f"{name} ({100 * own.subgroup_weight.item():.4g}%): {best} is preferred"
        blocks.append(
            Table(
                title,
                [Column("Strategy", result.strategy), *columns],
                fills={list(result.strategy.values).index(best): GOOD},
            )
        )
    return Page("Subgroups", blocks)


def _adherence(words: Words, result: xr.Dataset) -> Page:
    blocks: list[Block] = [
        Text("What a schedule loses when it is not followed", "title"),
        Text(f"Figures are {words.people}.", "note"),
    ]
    for advised in dict.fromkeys(result.advised.values):
        own = result.adherence.isel(lapse=result.advised.values == advised)
        columns = [Column("How it is followed", own.lapse_kind), Column("Schedule", own.lapse_schedule)]
        columns += [words.column(name, own.sel(lapse_outcome=name)) for name in own.lapse_outcome.values]
        gained = own.sel(lapse_outcome="life_years_gained")
        blocks.append(Table(advised, [*columns, Column("Life years lost", 1 - gained / gained[0], PERCENT)]))
    return Page("Adherence", blocks)
