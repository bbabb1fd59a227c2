"""The results of `compare`."""

from typing import Any

import numpy as np
import xarray as xr

from markov.analysis.frontier import EFFICIENT, FRONTIER
from markov.report.document import GOOD, Column, Page, Plot, Report, Series, Table
from markov.report.words import Words, counted, joined


def main(result: xr.Dataset) -> dict[str, Any]:
    names = [*result.outcome.values, "status", "icer", "efficient_in_all"]
    rows = xr.broadcast(result[names])[0].stack(row=("scenario", "strategy"))
    return {name: rows[name].values for name in ("scenario", "strategy", *names)}


def report(words: Words, result: xr.Dataset) -> Report:
    first = result.isel(scenario=0)
    classes = first["class"].values if "class" in result else np.full(result.sizes["strategy"], "All")
    counted_once = (result.equivalent_to == "").all("scenario").values & (classes != "")
    steady = result.isel(strategy=result.efficient_in_all.values & counted_once)
    summary = [
        f"{counted(steady.sizes['strategy'], 'strategy is', 'strategies are')} on or near the frontier in "
        "all "
        f"{counted(result.sizes['scenario'], 'scenario')}.",
        f"Scenarios: {joined(result.scenario.values)}.",
    ]
    columns = [
        Column("Scenario", result.scenario),
        Column("On or near the frontier", (result.status.isin(EFFICIENT) & counted_once).sum("strategy")),
    ]
    if "class" in result:
        names = [name for name in dict.fromkeys(classes) if name]
        summary.append(
            "By class: " + joined(f"{name} {int((steady['class'][0] == name).sum())}" for name in names) + "."
        )
    else:
        columns.append(Column("Preferred", result.scenario_preferred))
    overview = Table("", columns)
    pages = [
        Page(
            "Summary",
            [
                *words.opening("Scenarios compared", summary),
                overview,
                _ranges(words, steady, "Efficient in every scenario", few=True),
                *words.closing(),
            ],
        )
    ]
    status = [Column(str(each.scenario.item()), each) for each in result.status]
    ratios = [Column(f"{words.ratio}: {each.scenario.item()}", each, figures=3) for each in result.icer]
    fills = dict.fromkeys(np.flatnonzero(result.efficient_in_all.values).tolist(), GOOD)
    pages.append(
        Page(
            "Status",
            [
                Table(
                    "Status by scenario",
                    [Column("Strategy", result.strategy), *status, *ratios],
                    "Shaded: efficient in all.",
                    fills,
                )
            ],
        )
    )
    charts = [
        _frontiers(words, result.isel(strategy=classes == name), name)
        for name in dict.fromkeys(classes)
        if name
    ]
    pages += [
        Page("Frontiers", charts),
        Page("Ranges", [_ranges(words, result, "The range of each outcome", few=False)]),
    ]
    rows = main(result)
    every = [Column("Scenario", rows["scenario"]), Column("Strategy", rows["strategy"])]
    pages.append(
        Page(
            "Outcomes",
            [
                Table(
                    f"Every outcome, {words.people}",
                    [*every, *(words.column(name, rows[name]) for name in result.outcome.values)],
                )
            ],
        )
    )
    return Report(summary, overview, pages)


def _ranges(words: Words, result: xr.Dataset, title: str, *, few: bool) -> Table:
    columns = [Column("Strategy", result.strategy)]
    columns += [Column("Class", result["class"][0])] if "class" in result else []
    for name in (
        (words.burden, words.benefit)
        if few
        else [each for each in result.outcome.values if result[each].any()]
    ):
        places = words.column(name, result[name].values.ravel()).places
        columns += [
            Column(f"{words.titled(name)}: {end}", values, places)
            for end, values in (
                ("least", result[name].min("scenario")),
                ("most", result[name].max("scenario")),
            )
        ]
    return Table(title, columns, f"Across the scenarios, {words.people}.")


def _frontiers(words: Words, result: xr.Dataset, name: str) -> Plot:
    series = []
    for scenario in result.scenario.values[:16]:
        own = result.sel(scenario=scenario)
        own = own.isel(strategy=own.status.values == FRONTIER).sortby(words.burden)
        series.append(
            Series(scenario, own[words.burden].values.tolist(), own[words.benefit].values.tolist(), "joined")
        )
    x_label, y_label = (f"{words.titled(side)} {words.people}" for side in (words.burden, words.benefit))
    return Plot(f"Frontiers by scenario: {name}", x_label, y_label, series)
